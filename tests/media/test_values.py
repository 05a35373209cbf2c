"""No-data, logarithms, and values that are no conductivities."""

import numpy as np
import pytest

import cem_hpc as cem
from cem_hpc.media import open_cells
from writers import read


@pytest.fixture
def medium(tmp_path):
    def convert(row, dtype=float, **keys):
        np.save(tmp_path / "k.npy", np.array([row] * 2, dtype))
        return read(tmp_path, {"file": "k.npy", **keys}, 2)[0].tolist()

    return convert


@pytest.mark.parametrize("dtype", ["u1", ">u2", "i4", "f4"])
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"nodata": 2}, [0, 1, 0, 99]),
        ({"nodata": [2, 99], "floor": 0.5}, [0.5, 1, 0.5, 0.5]),
        ({"nodata": 99, "threshold": 1, "values": [5, 6]}, [5, 6, 6, 0]),
        ({"threshold": 2, "values": [1, 0]}, [1, 1, 0, 0]),
        ({"nodata": 99, "labels": {"0": 1, "1": 0, "2": 3}}, [1, 0, 3, 0]),
        ({"nodata": 99, "log": 10, "scale": 2}, [2, 20, 200, 0]),
    ],
)
def test_inactive_cells_are_zero_or_the_floor(medium, dtype, keys, expected):
    assert medium([0, 1, 2, 99], dtype, **keys) == expected


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("mark", [np.nan, np.inf, 1e20, 1e33, 1.70141e38, -3.4e38, -999.25])
def test_the_advice_for_a_mark_works(medium, dtype, mark):
    with pytest.raises(cem.InputError, match=r"in 2 cells, first in cell \(0, 1\)") as error:
        medium([3, mark, 200], dtype)
    advised = str(error.value).split("give nodata = ")[1].replace(";", ",").split(",")[0]
    assert medium([3, mark, 200], dtype, nodata=float(advised)) == [3, 0, 200]


def test_a_threshold_does_not_hide_a_mark(medium):
    with pytest.raises(cem.InputError, match="nodata = 1e"):
        medium([3, 1e33], threshold=2, values=[1, 9])


def test_large_values_that_are_no_marks(medium):
    assert medium([1e12, 1e21]) == [1e12, 1e21]
    assert medium([1, 1e33], nodata=[]) == [1, 1e33]
    assert medium([1, -1e33], floor=0.5) == [1, 0.5]


def test_a_mark_in_one_component_makes_the_cell_inactive(medium):
    assert medium([[1, 2], [3, -1]], nodata=-1) == [[1, 2], [0, 0]]
    tensors = [[[1, 0], [0, 2]], [[0, 1], [1, 2]]]
    assert medium(tensors, nodata=0) == [tensors[0], [[0, 0], [0, 0]]]


def test_negative_values_may_be_logarithms(medium):
    with pytest.raises(cem.InputError, match=r'logarithms, log = "e" or log = 10') as error:
        medium([-2, -1, 0, 1])
    assert "floor" not in str(error.value)
    assert medium([-2, 0, 1], log=10) == pytest.approx([0.01, 1, 10])
    assert medium([-2, 0], log="e") == pytest.approx([np.exp(-2), 1])


def test_a_source_may_be_negative(case):
    np.save("f.npy", -np.ones((30, 22)))
    source = cem.read_case(case, ['load.0.source={ file = "f.npy" }']).loads[0].source
    assert source.read(np.s_[0:2, 0:2]).sum() == -4


@pytest.mark.parametrize("keys", [{}, {"labels": {"1": 1}}])
def test_every_box_with_a_fault_gives_the_same_message(tmp_path, keys):
    field = np.ones((6, 6))
    field[1, 5], field[4, 0] = -1, -2
    np.save(tmp_path / "k.npy", field)
    view, messages = open_cells({"file": "k.npy", **keys}, tmp_path, (1, 1), None), set()
    for box in (np.s_[0:3, 0:6], np.s_[3:6, 0:6]):
        with pytest.raises(cem.InputError, match=r"first in cell \(1, 5\)|for -2, -1") as error:
            view.read(box)
        messages.add(str(error.value))
    assert len(messages) == 1
