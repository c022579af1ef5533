"""`python -m sdspec`."""

from sdspec.ui.cli.main import main

if __name__ == "__main__":
    main()
