"""Chosen pairs, the count of solves, stored bases, and what is refused."""

import h5py
import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import cem_hpc as cem
from cem_hpc.case.formula import Formula
from cem_hpc.case.survey import check_pairs
from cem_hpc.online.iteration import Iteration
from cem_hpc.parallel.team import Team
from support import ROOT

KAPPA = 10 ** np.random.default_rng(0).uniform(-1, 1, (12, 8))
SIDES = {"xmin": "dirichlet", "ymin": {"type": "robin", "b": "kappa"}}
PLACES = [(0.2, 0.9), (0.4, 1.0), (0.6, 0.7), (0.8, 0.9)]
POLES = [cem.Load(wells=[{"at": at, "rate": 1.0}], name=f"at{k}") for k, at in enumerate(PLACES)]
DIPOLES = [(a, b) for a in PLACES for b in PLACES if a != b]


def built(kappa=KAPPA, sides=SIDES, **keys):
    return cem.build(cem.Problem(kappa, boundary=sides, **keys), discretization="volumes", block=4)


@pytest.mark.collective
def test_a_series_of_layers_has_its_exact_sensitivities():
    """The flow is `1 / Σ r`, so a layer's cells share `flow² r` evenly."""
    layers = KAPPA[:, 0]
    with built(np.outer(layers, np.ones(8)), {"xmin": "dirichlet", "xmax": "dirichlet"}) as model:
        jacobian = model.jacobian([cem.Load(boundary={"xmin": 1})], [{"flow": "xmax"}])
    resistances = 1 / (12 * layers)
    expected = np.outer(resistances / resistances.sum() ** 2, np.full(8, 1 / 8))
    np.testing.assert_allclose(jacobian.toarray()[0], expected[jacobian.cells], rtol=1e-6)


@pytest.mark.collective
def test_pairs_choose_rows_and_each_electrode_is_solved_once(monkeypatch):
    counts, solve = [], Iteration.solve
    monkeypatch.setattr(
        Iteration, "solve", lambda it, u, *rest: counts.append(len(u)) or solve(it, u, *rest)
    )
    with built() as model:
        whole = model.sensitivities(POLES, DIPOLES)
        assert counts == [len(PLACES)]
        jacobian = model.jacobian(POLES, DIPOLES, [(3, 0), ("at1", 11), (3, 4), (3, 0)])
    expected = whole[[3, 1, 3, 3], [0, 11, 4, 0]]
    np.testing.assert_allclose(jacobian.toarray(), expected, atol=1e-8)
    factors = np.array([1.0, 2.0, 3.0, 4.0])
    np.testing.assert_allclose(
        jacobian.rmatvec(factors), np.tensordot(factors, expected, 1), atol=1e-7
    )


def test_a_pair_finds_its_load_however_the_accent_is_typed():
    assert check_pairs([("pump\u00e9", 0)], ["a", "pumpe\u0301"], 1).tolist() == [[1, 0]]


def test_scipy_takes_it_as_an_operator():
    with built() as model:
        jacobian = model.jacobian(POLES, DIPOLES)
    operator, rows = aslinearoperator(jacobian), jacobian.toarray().reshape(jacobian.shape)
    np.testing.assert_allclose(
        operator.T @ (operator @ rows[:2].T), rows.T @ rows @ rows[:2].T, atol=1e-12
    )


@pytest.mark.collective
def test_files_keep_what_sensitivities_need(common_path):
    with built(contacts=[{"resistance": 0.2, "plane": {"x": 0.5}}]) as model:
        model.save(common_path / "basis.h5")
        jacobian = model.jacobian(POLES, PLACES, [(2, 0), (0, 1), (2, 3)])
    with cem.load(common_path / "basis.h5") as model:
        model.jacobian(POLES, PLACES, jacobian.pairs).save(common_path / "s.h5")
    with h5py.File(common_path / "s.h5", "r", locking=False) as file:
        stored = file["sensitivities"][...]
    np.testing.assert_allclose(
        stored[(slice(None), *jacobian.cells)], jacobian.toarray(), atol=1e-8
    )


def test_a_decks_multipliers_scale_the_links(tmp_path):
    """Two cells in series, the second face's resistance four times its cells'."""
    keywords = "DIMENS\n2 1 1 /\nDX\n2*1 /\nDY\n2*1 /\nDZ\n2*1 /\nPERMX\n1 3 /\nMULTX\n0.25 1 /\n"
    (tmp_path / "two.grdecl").write_text(keywords)
    text = '[medium]\nfile = "two.grdecl"\n[boundary]\nxmin = "dirichlet"\n'
    (tmp_path / "case.toml").write_text(text + '[method]\ndiscretization = "volumes"\n')
    case, end = cem.read_case(tmp_path / "case.toml"), (1.5, 0.5, 0.5)
    with cem.build(case.problem, **case.method) as model:
        found = model.sensitivities([cem.Load(wells=[{"at": end, "rate": 1}])], [end])
    assert found.ravel() == pytest.approx([-(0.5 + 4 * 0.5), -4 * 0.5 / 3])
    contact = "contact=[{ resistance = 1, plane = { x = 1 } }]"
    case = cem.read_case(tmp_path / "case.toml", [contact])
    with cem.build(case.problem) as model, pytest.raises(cem.InputError, match="together"):
        model.sensitivities([cem.Load(1.0)], [end])


@pytest.mark.collective
def test_a_whole_jacobian_that_does_not_fit_is_refused_but_has_products(monkeypatch):
    many = DIPOLES * 1500
    with built() as model:
        expected = model.sensitivities(POLES[:1], DIPOLES).sum(axis=(0, 1)) * 1500
        monkeypatch.setenv("CEM_HPC_MEMORY_GB", "0.01")
        with pytest.raises(cem.InputError, match=r"72,000 data need .* GiB .* matvec"):
            model.sensitivities(POLES, many)
        jacobian = model.jacobian(POLES, DIPOLES, [(0, k % 12) for k in range(18000)])
    with pytest.raises(cem.InputError, match="18,000 data"):
        jacobian.toarray()
    np.testing.assert_allclose(jacobian.rmatvec(np.ones(18000)), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("probes", "pairs", "message"),
    [
        ([], None, "at least one"),
        ([(0.5, 1.5)], None, "probe 0.* outside the domain"),
        ((0.5, 0.5), None, "probe 0 must be a point"),
        ([{"flow": "xmn"}], None, "no side or region 'xmn'.*xmin"),
        ([(0.1, 0.5), ((0.1, 0.1), (0.87, 0.5))], None, "probe 1.* does not conduct"),
        pytest.param([(0.99, 0.5)], None, "no value for load 'at0'", marks=pytest.mark.collective),
        ([{"level": "xmax"}], None, "'xmax' has no level"),
        (PLACES, [(0, 4)], "probes count from 0 to 3"),
        (PLACES, [(-1, 0)], "the load of pair 0"),
        (PLACES, [("at9", 0)], "no load 'at9'"),
        (PLACES, [0, 1], "pairs must list"),
    ],
)
def test_bad_probes_and_pairs(probes, pairs, message):
    walled = KAPPA * (np.arange(12) != 10)[:, None]
    with (
        built(walled, {"xmin": "dirichlet"}) as model,
        pytest.raises(cem.InputError, match=message),
    ):
        model.jacobian(POLES, probes, pairs)


@pytest.mark.collective
def test_a_bad_vector_on_one_rank_is_refused_on_all():
    with built() as model:
        jacobian = model.jacobian(POLES, PLACES)
    with pytest.raises(cem.InputError, match="has shape"):
        jacobian.matvec(np.ones(jacobian.shape[1] + (Team().rank == 0)))
    with pytest.raises(cem.InputError, match="not finite"):
        jacobian.rmatvec(np.full(16, np.nan))


@pytest.mark.parametrize(
    ("text", "power"),
    [
        ("1 + x", 0),
        ("kappa * abs(x) / (x^2 + 1)", 1),
        ("x * kappa + 2 * kappa", 1),
        ("kappa^(1/4) / sqrt(kappa)", -0.25),
        ("1 + kappa", None),
        ("kappa^x", None),
        ("2^kappa", None),
        ("kappa > 1", None),
        ("x * exp(kappa)", None),
    ],
)
def test_the_power_of_kappa_in_a_formula(text, power):
    assert Formula(text, ["x", "kappa"]).power_of("kappa") == power


def test_a_robin_law_that_is_not_known_is_refused():
    model = built(sides={"xmin": {"type": "robin", "b": "1 + kappa"}})
    with model, pytest.raises(cem.InputError, match="b of 'xmin' uses kappa"):
        model.sensitivities(POLES, PLACES)
    model = cem.load(ROOT / "tests/format2/basis.h5")
    with model, pytest.raises(cem.InputError, match="build the basis again"):
        model.sensitivities([cem.Load(1.0)], [(0.1, 0.1)])


def test_a_level_that_is_given_has_no_sensitivity():
    loads = [cem.Load(boundary={"xmin": 2}), cem.Load(boundary={"xmin": {"rate": 1}})]
    with built() as model, pytest.warns(cem.InputWarning, match='give it {"rate": 0}'):
        jacobian = model.jacobian(loads, [{"level": "xmin"}])
    given, found = jacobian.toarray()
    assert np.isnan(jacobian.data[0]) and not given.any()
    # With b = kappa, all conductances scale with the medium, and the level inversely.
    assert found.sum() == pytest.approx(-jacobian.data[1])
