"""Contacts, multipliers and seals on a bar's faces, against resistances in series."""

import numpy as np
import pytest

import cem_hpc as cem

pytestmark = [pytest.mark.collective, pytest.mark.filterwarnings("error::cem_hpc.InputWarning")]

ENDS = {"xmin": "dirichlet", "xmax": "dirichlet"}


def resistance(problem):
    with cem.build(problem, discretization="volumes") as model:
        return 1 / model.solve(0, {"xmin": 1}, tolerance=1e-10).side_fluxes()["xmax"]


@pytest.fixture
def deck(tmp_path):
    """A problem on unit cells of conductivity 2, in a layer with the given multipliers."""

    def read(cells, multipliers, *overrides):
        n = np.prod(cells)
        arrays = "".join(f"{name}\n{n}*1 /\n" for name in ("DX", "DY", "DZ"))
        text = f"DIMENS\n{cells[0]} {cells[1]} 1 /\nGRID\n{arrays}PERMX\n{n}*2 /\n{multipliers}"
        (tmp_path / "k.data").write_text(text)
        (tmp_path / "case.toml").write_text(
            'medium.file = "k.data"\nboundary = { xmin = "dirichlet", xmax = "dirichlet" }\n'
        )
        return cem.read_case(tmp_path / "case.toml", overrides).problem

    return read


def test_contacts_on_one_face_add_up():
    kappa = np.repeat([1.0, 4.0], 3)[:, None]
    contacts = [
        {"plane": {"x": 3}, "resistance": 5},
        {"between": [1, 4], "resistance": 7},
        {"plane": {"x": 1}, "resistance": 0.5},
    ]
    problem = cem.Problem(kappa, (6, 1), ENDS, contacts=contacts)
    assert resistance(problem) == pytest.approx(3 + 3 / 4 + 5 + 7 + 0.5, rel=1e-9)


@pytest.mark.parametrize("factor", [0.1, 8])
def test_a_multiplier_scales_the_rock_and_not_the_contact(deck, factor):
    contact = "contact=[{plane = {x = 2}, resistance = 3}]"
    problem = deck((4, 1), f"MULTX\n1 {factor} 1 1 /", contact)
    assert resistance(problem) == pytest.approx(1.5 + 0.5 / factor + 3, rel=1e-9)


def test_seals_close_off_a_room_where_every_cell_conducts(deck):
    with cem.build(deck((6, 1), "MULTX\n1 0 1 0 1 1 /"), discretization="volumes") as model:
        dipole = "(abs(x - 2.5) < 0.5) - (abs(x - 3.5) < 0.5)"
        u = model.solve(dipole, {"xmin": 7, "xmax": 3}, tolerance=1e-10).gather().ravel()
        with pytest.raises(cem.InputError, match=r"cut off|balance"):
            model.solve("abs(x - 2.5) < 0.5")
    assert u == pytest.approx([7, 7, 0.25, -0.25, 3, 3], abs=1e-8)


def test_a_probe_reads_nothing_from_a_sealed_cell_across_the_corner(deck):
    """The last cell of the second row has seals to both its neighbours, and lies on `xmax`."""
    problem = deck((2, 2), "MULTX\n1 1 0 1 /\nMULTY\n1 0 1 1 /")
    with cem.build(problem, discretization="volumes") as model:
        solution = model.solve(0, {"xmin": 5, "xmax": "5 + 100 * (y > 1)"}, tolerance=1e-10)
        assert solution.probe([(0.9, 0.9, 0.5), (1.1, 1.1, 0.5)]) == pytest.approx([5, 105])


def test_a_probe_reads_nothing_from_a_dead_cell_across_the_corner():
    kappa = np.ones((4, 4))
    kappa[2, 2] = 0.0
    with cem.build(cem.Problem(kappa, (4, 4), ENDS), discretization="volumes") as model:
        solution = model.solve(0, {"xmin": 5, "xmax": "5 + 0 * y"}, tolerance=1e-10)
        assert solution.probe([(1.9, 1.9), (3.1, 1.9)]) == pytest.approx(5)
