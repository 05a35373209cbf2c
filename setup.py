"""Compile the kernels along with the package. pyproject.toml describes everything else."""

import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_py import build_py

KERNELS = Path("cem_hpc", "kernels")


class BuildWithKernels(build_py):
    def run(self):
        super().run()
        compiler = runpy.run_path(str(KERNELS / "compiler.py"))
        folder = KERNELS if self.editable_mode else Path(self.build_lib, KERNELS)
        for stale in folder.glob("kernels-*.so"):
            stale.unlink()
        with ThreadPoolExecutor() as pool:
            list(
                pool.map(lambda name: compiler["compile_into"](folder, name), compiler["VARIANTS"])
            )


class Compiled(Distribution):
    """Ties the wheel to its platform."""

    def has_ext_modules(self):
        return True


setup(cmdclass={"build_py": BuildWithKernels}, distclass=Compiled)
