"""``python -m ehql`` is the ``ehql`` command."""

import sys

from ehql._cli import main

if __name__ == "__main__":
    sys.exit(main())
