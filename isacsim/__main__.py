"""`python -m isacsim`."""

import sys

from isacsim.cli import main

if __name__ == "__main__":
    sys.exit(main())
