"""`python -m mcstat`."""

import sys

from mcstat.cli import main

if __name__ == "__main__":
    sys.exit(main())
