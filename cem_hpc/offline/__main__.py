"""`python -m cem_hpc.offline` hands over to `python -m cem_hpc offline`."""

import runpy
import sys

if __name__ == "__main__":
    sys.argv.insert(1, "offline")
    runpy.run_module("cem_hpc", run_name="__main__")
