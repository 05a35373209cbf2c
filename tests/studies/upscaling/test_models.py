"""What a case may hold beside its cells: a deck's factors, contacts, regions and a method."""

import numpy as np
import pytest

import cem_hpc as cem

pytestmark = pytest.mark.filterwarnings("error::cem_hpc.InputWarning")


@pytest.fixture
def deck(tmp_path):
    """From further keywords, a problem of 4 × 3 × 2 unit cells that conduct with 10."""

    def make(keywords):
        sizes = "".join(f"D{axis}\n24*1 /\n" for axis in "XYZ")
        (tmp_path / "m.grdecl").write_text(f"DIMENS\n4 3 2 /\n{sizes}PERMX\n24*10 /\n{keywords}")
        (tmp_path / "case.toml").write_text('medium.file = "m.grdecl"\n')
        return cem.read_case(tmp_path / "case.toml").problem

    return make


def test_net_to_gross_enters_both_bounds(deck):
    found = cem.bracket(deck("NTG\n12*0.2 12*0.6 /\n"))
    np.testing.assert_allclose([found.lower, found.upper], [[4, 4, 10]] * 2, rtol=1e-8)


@pytest.mark.parametrize(("factor", "upper"), [(0.0, 10), (0.1, 10), (5.0, 40 / 2.4)])
def test_a_multiplier_enters_the_lower_bound_and_the_upper_one_holds(deck, factor, upper):
    problem = deck(f"MULTX\n{f'1 {factor} 1 1 ' * 6}/\n")
    with pytest.warns(cem.InputWarning, match=r"on faces \(MULTX\).*alone with .*lower") as caught:
        found = cem.bracket(problem)
    assert len(caught) == 1 and found.connected.tolist() == [factor > 0, True, True]
    exact = [40 * factor / (3 * factor + 1), 10, 10]
    assert found.lower == pytest.approx(exact, rel=1e-8, abs=0)
    assert found.upper == pytest.approx([upper, 10, 10], rel=1e-8)
    assert cem.bracket(problem, bound="lower").lower == pytest.approx(exact, rel=1e-8, abs=0)


@pytest.mark.collective
def test_a_contact_enters_the_lower_bound():
    contacts = [{"plane": {"x": 0.5}, "resistance": 3.0}]
    problem = cem.Problem(2.0, cells=(8, 6), contacts=contacts)
    with pytest.warns(cem.InputWarning, match=r"on faces \(a contact\).*upper bound holds"):
        found = cem.bracket(problem, block=2)
    np.testing.assert_allclose([found.lower, found.upper], [[1 / 3.5, 2], [2, 2]], rtol=1e-8)


@pytest.mark.collective
def test_regions_are_left_out_with_a_warning():
    hole = {"name": "hole", "type": "neumann", "where": "abs(x - 0.5) < 0.2"}
    with pytest.warns(cem.InputWarning, match=r"does not apply regions \('hole'\)"):
        found = cem.bracket(cem.Problem(2.0, cells=(8, 6), regions=[hole]))
    np.testing.assert_allclose([found.lower, found.upper], 2, rtol=1e-8)


@pytest.mark.parametrize(("name", "bound"), [("volumes", "lower"), ("elements", "upper")])
def test_a_discretization_gets_a_warning_unless_its_bound_is_alone(name, bound):
    problem = cem.Problem(2.0, cells=(4, 4))
    with pytest.warns(cem.InputWarning, match=f'discretization="{name}".*alone with .*{bound}'):
        cem.bracket(problem, discretization=name)
    found = cem.bracket(problem, discretization=name, bound=bound)
    assert getattr(found, bound) == pytest.approx([2, 2])
