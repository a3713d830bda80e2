"""`python -m tfit` is `fit-spectrum`, for a PC whose scripts folder is not on the PATH."""

import sys

from tfit.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
