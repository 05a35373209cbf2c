"""Fixed, leaky and source regions, whose cells stay in the medium, and the maps of contacts."""

import numpy as np
import pytest
from plain_volumes import PlainVolumes
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.special import erfc, exp1

import cem_hpc as cem
from cases import random_widths

pytestmark = [pytest.mark.collective, pytest.mark.filterwarnings("error::cem_hpc.InputWarning")]

CELLS = (12, 9, 4)
RANDOM = np.random.default_rng(8)
KAPPA = 10 ** RANDOM.uniform(-1, 1, (*CELLS, 1)) * [1, 2, 0.5]
KAPPA[10:, :2] = 0.0
WIDTHS = random_widths(CELLS, (1.4, 1.0, 0.6))
LAKE, RIVER, DITCH, PUMPS = np.zeros((4, *CELLS), bool)
LAKE[3:9, 4:6, 1:3] = RIVER[4, :, 2:] = DITCH[:, 7, 3] = PUMPS[7, 1:6, 2] = True
BED, STAGE = RANDOM.uniform(0.1, 2, CELLS) * RIVER, RANDOM.uniform(100, 102, CELLS)
REGIONS = [
    {"name": "lake", "type": "fixed", "mask": LAKE},
    {"name": "river", "type": "leaky", "conductance": BED},
    {"name": "ditch", "type": "leaky", "conductance": "3 * dx", "mask": DITCH},
    {"name": "pumps", "type": "source", "mask": PUMPS},
]
DATA = {"lake": STAGE - 1, "river": STAGE, "ditch": {"level": 99, "inflow": 0.1}, "pumps": -0.3}


def valley(kappa=KAPPA, regions=REGIONS, **keys):
    return cem.Problem(kappa, boundary="neumann", widths=WIDTHS, regions=regions, **keys)


def plain_valley():
    plain = PlainVolumes(KAPPA, WIDTHS, (0, 0, 0), lambda *_: None)
    plain.tie("river", RIVER, BED, STAGE)
    plain.tie("ditch", DITCH, 3 * np.reshape(WIDTHS[0], (-1, 1, 1)), 99, 0.1)
    plain.tie("pumps", PUMPS, 0.0, 0.0, -0.3)
    return plain, plain.solve(np.zeros(CELLS), np.where(LAKE, STAGE - 1, np.nan))


def test_overlapping_regions_agree_with_the_plain_solver_also_from_a_file(common_path):
    plain, expected = plain_valley()
    flows = plain.outflows(expected) | {"lake": plain.reactions(expected)[LAKE].sum()}
    with cem.build(valley(), block=(4, 3, 2), loads=[cem.Load(boundary=DATA)]) as model:
        assert model.terminals == ["lake", "river", "ditch"]
        model.save(common_path / "basis.h5")
    with cem.load(common_path / "basis.h5") as model:
        (solution,) = model.solve_many(tolerance=1e-10)
        found, ends = solution.side_fluxes(), solution.extremes()
    np.testing.assert_allclose(solution.gather(), expected, atol=1e-8, rtol=0)
    assert found == pytest.approx(dict.fromkeys(found, 0.0) | flows, abs=1e-8)
    assert ends["river"] == pytest.approx((expected[RIVER].min(), expected[RIVER].max()))


@pytest.mark.parametrize("name", ["lake", "river"])
def test_a_rate_finds_the_level_that_gives_it(name):
    with cem.build(valley(), block=(4, 3, 2)) as model:
        given = model.solve(boundary=DATA | {name: 103.0}, tolerance=1e-10)
        rate = {"rate": -given.side_fluxes()[name]}
        found = model.solve(boundary=DATA | {name: rate}, tolerance=1e-9)
    assert found.levels() == pytest.approx({name: 103.0}, abs=1e-6)


def test_a_history_is_the_matrix_exponential():
    plain, steady = plain_valley()
    free = (plain.live & ~LAKE).ravel()
    masses = np.array([0.2 * plain.volume(cell) for cell in np.ndindex(CELLS)])[free]
    decay = expm(-0.05 * plain.matrix.toarray()[np.ix_(free, free)] / masses[:, None])
    expected = steady.copy()
    expected.flat[free] += decay @ (101 - steady.flat[free])
    with cem.build(valley(capacity=0.2), block=(4, 3, 2)) as model:
        (history,) = model.evolve([cem.Load(boundary=DATA)], [0.05], initial=101, tolerance=1e-6)
        found, flows = history[0].gather(), history[0].side_fluxes()
    np.testing.assert_allclose(found, expected, atol=1e-4, rtol=0)
    assert flows["lake"] == pytest.approx(plain.reactions(expected)[LAKE].sum(), rel=1e-4)
    assert flows["river"] == pytest.approx(plain.outflows(expected)["river"], rel=1e-4)


def test_sensitivities_match_differences():
    change, point = RANDOM.normal(size=CELLS), (0.9, 0.5, 0.3)

    def data(step):
        with cem.FineModel(valley(KAPPA * np.exp(step * change)[..., None])) as model:
            solution = model.solve(boundary=DATA)
            flows = solution.side_fluxes()
            return np.array([*solution.probe([point]), flows["lake"], flows["river"]])

    with cem.build(valley(), block=(4, 3, 2)) as model:
        probes = [point, {"flow": "lake"}, {"flow": "river"}]
        jacobian = model.jacobian([cem.Load(boundary=DATA)], probes)
        found = jacobian.matvec(change[model.solve().cells].ravel())
    np.testing.assert_allclose(found, (data(1e-4) - data(-1e-4)) / 2e-4, rtol=1e-5)


def test_a_well_beside_a_stream_depletes_it_as_hunt_found():
    """B. Hunt, Ground Water 37 (1999): the drawdown on the far bank, and the stream's loss."""
    transmissivity, storativity, bed, distance, rate = 450, 0.1, 1.0, 100, 800
    padding = {"cells": 30, "length": 12000, "growth": 1.2}
    line = [padding | {"reverse": True}, {"cells": 31, "width": 10}, padding]
    regions = [
        {"name": "river", "type": "leaky", "where": "abs(x) < 5", "conductance": f"{bed} * dy"},
        {"name": "pump", "type": "well", "path": [distance, 0], "radius": 0.1},
    ]
    keys = {"widths": [line, line], "origin": [-12155] * 2, "capacity": storativity}
    times, load = np.array([10.0, 100.0]), cem.Load(boundary={"pump": {"rate": -rate}})
    with cem.build(cem.Problem(transmissivity, regions=regions, **keys)) as model:
        (history,) = model.evolve([load], times, probes=[[-distance, 0]])

    def drawdown(time):
        def theis(far):
            return exp1(far**2 * storativity / (4 * transmissivity * time))

        reach = 2 * transmissivity / bed
        images = quad(lambda s: np.exp(-s) * theis(2 * distance + reach * s), 0, np.inf)[0]
        return rate / (4 * np.pi * transmissivity) * (theis(2 * distance) - images)

    near = np.sqrt(storativity * distance**2 / (4 * transmissivity * times))
    leak = np.sqrt(bed**2 * times / (4 * storativity * transmissivity))
    share = erfc(near) - np.exp(leak**2 + 2 * leak * near) * erfc(leak + near)
    np.testing.assert_allclose(-history.readings.probes[:, 0], list(map(drawdown, times)), 0.01)
    np.testing.assert_allclose(-history.readings.side_fluxes["river"], rate * share, 0.01)


def test_a_leaky_aquifer_draws_down_as_hantush_found():
    """Hantush and Jacob, Transactions AGU 36 (1955)."""
    transmissivity, storativity, leakance, rate, distance = 200, 1e-3, 2e-3, 500, 60
    padding = {"cells": 25, "length": 3000, "growth": 1.2}
    line = [padding | {"reverse": True}, {"cells": 31, "width": 5}, padding]
    regions = [
        {"name": "above", "type": "leaky", "conductance": f"{leakance} * dx * dy"},
        {"name": "pump", "type": "well", "path": [0, 0], "radius": 0.1},
    ]
    keys = {"widths": [line, line], "origin": [-3077.5] * 2, "capacity": storativity}
    times, load = np.array([0.03, 0.3, 3.0]), cem.Load(boundary={"pump": {"rate": -rate}})
    with cem.build(cem.Problem(transmissivity, regions=regions, **keys)) as model:
        (history,) = model.evolve([load], times, probes=[[distance, 0]])
    leak = distance**2 * leakance / (4 * transmissivity)
    starts = distance**2 * storativity / (4 * transmissivity * times)
    wells = [quad(lambda y: np.exp(-y - leak / y) / y, u, np.inf)[0] for u in starts]
    expected = rate / (4 * np.pi * transmissivity) * np.array(wells)
    np.testing.assert_allclose(-history.readings.probes[:, 0], expected, 0.01)


NEGATIVE = BED.copy()
NEGATIVE[4, 6, 3] = -1.0


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ({"type": "leaky", "conductance": NEGATIVE}, r"'new' is negative in cell \(4, 6, 3\)"),
        ({"type": "leaky", "conductance": 2.0}, "needs exactly one of where, label and mask"),
        ({"type": "leaky", "mask": RIVER}, "a leaky region needs a conductance"),
        ({"type": "leaky", "conductance": 0 * BED}, "its conductance is zero everywhere"),
        ({"type": "fixed", "mask": RIVER}, r"earlier fixed region in 2 cells, .* \(4, 4, 2\)"),
        ({"type": "source", "mask": KAPPA[..., 0] == 0}, "none of its cells conducts"),
    ],
)
def test_a_faulty_region_is_refused(region, message):
    with pytest.raises(cem.InputError, match=message):
        cem.build(valley(regions=[*REGIONS, {"name": "new", **region}]))


def test_data_that_is_not_applied_is_named():
    with pytest.warns(cem.InputWarning, match="3.7% of the conductance of region 'all'"):
        regions = [{"name": "all", "type": "leaky", "conductance": np.ones(CELLS)}]
        cem.FineModel(valley(regions=regions)).close()
    with cem.FineModel(valley()) as model, pytest.raises(cem.InputError, match="only a leaky"):
        model.solve(boundary={"lake": {"level": 1, "inflow": 2}})
    with pytest.raises(cem.InputError, match="the fixed region 'lake' needs finite volumes"):
        cem.build(valley(), discretization="elements")


def test_each_kind_of_contact_reads_its_map():
    labels, values = RANDOM.integers(1, 4, CELLS) * 1.0, RANDOM.uniform(0, 1, CELLS)
    contacts = [
        {"plane": {"y": float(np.sum(WIDTHS[1][:3]))}, "resistance": values[:, 0]},
        {"across": "x", "resistance": values},
        {"between": [3, 1], "resistance": values, "smooth": False},
    ]

    def resistance(cell, axis):
        other = tuple(i + (a == axis) for a, i in enumerate(cell))
        total = values[cell] * (axis == 0) + values[cell[0], 0, cell[2]] * (
            axis == 1 == cell[1] - 1
        )
        if {labels[cell], labels[other]} == {1, 3}:
            total += values[cell if labels[cell] == 3 else other]
        return total

    def outside(cell, axis, upper):
        return "side", "dirichlet", 0.0, lambda x, y, z: 0.0

    plain = PlainVolumes(labels[..., None] * np.ones(3), WIDTHS, (0, 0, 0), outside, resistance)
    with cem.FineModel(cem.Problem(labels, widths=WIDTHS, contacts=contacts)) as model:
        found = model.solve(1.0).gather()
    np.testing.assert_allclose(found, plain.solve(np.ones(CELLS)), rtol=1e-7)
