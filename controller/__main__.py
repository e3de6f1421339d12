"""`python -m polarig.controller` is the `polarig` command."""

from polarig.controller.cli.app import main

if __name__ == "__main__":
    main()
