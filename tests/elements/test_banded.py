import numpy as np
import pytest
import scipy.linalg

from cem_hpc.elements.banded import solve_banded


@pytest.mark.parametrize(
    ("size", "width"), [(1, 0), (39, 3), (40, 39), (41, 1), (200, 20), (203, 90)]
)
@pytest.mark.parametrize("count", [1, 30])
def test_agrees_with_lapack(size, width, count):
    rng = np.random.default_rng(0)
    factor, loads = rng.uniform(-1, 1, (width + 1, size)), rng.normal(size=(size, count))
    factor[0] += width + 2
    expected = scipy.linalg.cho_solve_banded((factor, True), loads)
    np.testing.assert_allclose(solve_banded(factor, loads), expected, atol=1e-14)
