"""Gimbals and elements, which one set of readings toward the probes calibrates together."""
