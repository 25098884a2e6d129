"""`python -m toral` is the `toral` command."""

from toral.cli import main

if __name__ == "__main__":
    main()
