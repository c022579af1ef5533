"""`python -m sdspec`."""

from sdspec.cli.main import main

if __name__ == "__main__":
    main()
