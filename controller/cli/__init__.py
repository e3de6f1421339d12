"""The `polarig` command. Modules here import little at load time, so `--help` is instant."""
