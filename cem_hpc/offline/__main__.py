"""`python -m cem_hpc.offline` is `cem-hpc offline`."""

import sys

from ..cli.main import main

if __name__ == "__main__":
    sys.exit(main(["offline", *sys.argv[1:]]))
