"""`python -m cem_hpc.online` hands over to `python -m cem_hpc online`."""

import runpy
import sys

if __name__ == "__main__":
    sys.argv.insert(1, "online")
    runpy.run_module("cem_hpc", run_name="__main__")
