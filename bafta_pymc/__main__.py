"""`python -m bafta_pymc` is the `bafta` command."""

from bafta_pymc.cli.app import main

if __name__ == "__main__":
    main()
