"""`python -m cem_hpc.online` is `cem-hpc online`."""

import sys

from ..cli.main import main

if __name__ == "__main__":
    sys.exit(main(["online", *sys.argv[1:]]))
