"""``python -m bci_attention``."""

from bci_attention.cli.main import main

if __name__ == "__main__":
    main()
