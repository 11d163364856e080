"""`python -m jsppa` is the `jsppa` command."""

import sys

from jsppa._cli import main

if __name__ == "__main__":
    sys.exit(main())
