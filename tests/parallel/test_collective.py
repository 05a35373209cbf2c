"""The tests marked `collective`, again on 3 ranks."""

import pytest

from support import ROOT, python

FILES = sorted(
    path for path in ROOT.glob("tests/**/test_*.py") if "mark.collective" in path.read_text("utf-8")
)
FILES.remove(ROOT / "tests" / "parallel" / "test_collective.py")
SHARES = 4  # for the workers to divide


@pytest.mark.parametrize("share", range(SHARES))
def test_on_three_ranks(share):
    options = ("-q", "-x", "--color=no", "-p", "no:cacheprovider", "-m", "collective and not slow")
    python("-m", "pytest", *options, *FILES[share::SHARES], ranks=3, cwd=ROOT, timeout=400)
