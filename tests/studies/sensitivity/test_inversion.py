"""The example that inverts a survey."""

import runpy

import numpy as np
import pytest

from support import ROOT


@pytest.mark.long
def test_the_inversion_fits_the_data_and_finds_the_conductor():
    names = runpy.run_path(ROOT / "examples" / "invert_survey.py")
    assert names["before"] > 10 and names["after"] < 1.2
    found, inside = names["fit"].x, names["true"].ravel() > 0
    assert inside[found.argmax()] and found[inside].mean() > np.log(3)
    assert abs(found[~inside]).mean() < 0.3
