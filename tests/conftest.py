import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real media, which are not part of the project."""
    folder = Path(os.environ.get("CEM_HPC_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("real media are absent: set CEM_HPC_DATA to their folder")
    return folder
