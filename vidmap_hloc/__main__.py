"""`python -m vidmap_hloc` is the `vidmap` command."""

import sys

from vidmap_hloc.cli.vidmap import main

if __name__ == "__main__":
    sys.exit(main())
