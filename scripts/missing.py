"""Print the requirements of pyproject.toml that pip should see; an argument names an extra.

The compiled stack is left out once it can be imported. Distributions and Spack often install it
without the metadata that pip looks for, and pip would then build or fetch a second copy.
"""

import importlib.util
import re
import sys
from pathlib import Path

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

STACK = ("numpy", "mpi4py", "h5py")

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"] + project["optional-dependencies"].get(sys.argv[1], []):
    name = re.split(r"\W", requirement)[0]
    if name not in STACK or importlib.util.find_spec(name) is None:
        print(requirement)
