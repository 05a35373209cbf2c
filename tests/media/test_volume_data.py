"""What a deck offers to two-point volumes: multipliers, faults, porosity and wells.

The numbers called FLOW are those of OPM Flow 2022.10 for `DECK`, from the INIT file that
`flow DECK.DATA --enable-dry-run=true` writes. They have single precision.
"""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cem_hpc import FineModel, InputError, InputWarning, read_case
from cem_hpc.media import open_cells
from writers import npy, transmissibilities

pytestmark = pytest.mark.filterwarnings("error")
DECK = """RUNSPEC
DIMENS
3 2 3 /
WATER
NOGRAV
FIELD
TABDIMS
/
WELLDIMS
4 4 1 4 /
FAULTDIM
9 /
GRIDOPTS
YES /
GRID
INIT
DXV
100 300 50 /
DYV
80 200 /
DZV
20 3 50 /
TOPS
6*8000 /
ACTNUM
10*1 0 7*1 /
PORO
6*0.3 6*0.1 6*0.2 /
PERMX
500 20 310 45 7 880 50 61 2 140 33 95 200 410 18 5 730 64 /
COPY
PERMX PERMY /
PERMX PERMZ /
/
MULTIPLY
PERMY 0.4 /
PERMZ 0.1 /
/
NTG
0.9 0.5 1 0.7 0.8 0.6 6*0.25 6*1 /
MULTX
0.5 2 9 15*1 /
MULTX-
6*1 9 0.3 0.7 9*1 /
EQUALS
MULTY 0.2 1 2 1 1 3 3 /
MULTY- 3 2 3 2 2 1 3 /
MULTZ- 0.6 1 3 1 1 2 2 /
MULTPV 2 1 1 1 2 1 1 /
/
BOX
1 3 2 2 1 2 /
MULTZ
0.1 1 0 0.5 1 4 /
ENDBOX
FAULTS
'West' 1 1 1 2 3 3 X /
'West' 1 1 1 1 1 1 J /
'East' 3 3 1 2 1 3 I- /
'East' 2 2 2 2 3 3 X /
'Base' 1 3 1 1 3 3 Z- /
'Open' 1 3 1 1 1 3 Y /
/
MULTFLT
'West' 0.7 /
'East' 0.05 /
'West' 0.01 /
/
EDIT
MULTZ
6*1.5 12*1 /
MULTIPLY
MULTX 0.25 1 3 2 2 1 1 /
PORV 3 1 3 1 2 3 3 /
/
MULTFLT
'Base' 0.3 /
/
PROPS
PVTW
100 1 1e-9 1 0 /
ROCK
100 1e-9 /
DENSITY
50 62 0.05 /
SOLUTION
PRESSURE
18*100 /
SCHEDULE
WELSPECS
'Inj-1' G 1 1 1* WATER /
'Prod' G 3 2 1* WATER /
/
COMPDAT
'Inj-1' 2* 1 3 OPEN 2* 0.5 1* 2 /
'Inj-1' 0 0 2 2 SHUT /
'Prod' 3 2 1 1 OPEN 1* 7.5 /
'Prod' 3 2 2 2 1* 2* 0.4 900 /
'P*' 2 2 3 3 OPEN 2* 0.4 1* -1 1* X /
'Prod' 1 2 1 1 OPEN 2* 0.4 3* Y 30 /
/
TSTEP
1 /
"""
#: TRANX, TRANY and TRANZ with x fastest, in cP rb / (day psi). An inactive cell has 0.
FLOW_TRAN = [
    [0.059670854, 0.01195828, 0, 0.03972493, 0.0021002374, 0,
     0.0058652773, 0.00015822858, 0, 0, 0, 0,
     0.07320675, 0.12846513, 0, 0.011044225, 0.047270074, 0],
    [0.0027629694, 0.37128532, 4.2475758, 0, 0, 0,
     0.022329658, 0, 0.0024092107, 0, 0, 0,
     0.02231913, 17.299788, 0.89342046, 0, 0, 0],
    [16.230473, 4.6409006, 0.5187058, 1.4516181, 0, 0,
     1.7452121, 9.484208, 0.0632356, 0.22494121, 0, 11.093267,
     0, 0, 0, 0, 0, 0],
]  # fmt: skip
FLOW_PORV = [
    15388.497, 12823.748, 4274.5825, 29922.078, 51294.992, 6411.874,
    106.86456, 320.5937, 53.43228, 267.1614, 0, 133.5807,
    42745.824, 128237.48, 21372.912, 106864.56, 320593.7, 53432.28,
]  # fmt: skip
#: The open connections' factors in the same unit, from the `Schedule` of OPM's parser 2026.4.
OPM_CONNECTIONS = {
    ("Inj-1", (0, 0, 0)): 6.45176214,
    ("Inj-1", (0, 0, 2)): 7.1686246,
    ("Prod", (2, 1, 0)): 7.5,
    ("Prod", (2, 1, 1)): 1.23591796,
    ("Prod", (1, 1, 2)): 85.0349923,
    ("Prod", (0, 1, 0)): 4.02252026,
}
WHOLE = np.s_[0:3, 0:2, 0:3]


@pytest.fixture
def deck(tmp_path):
    def parse(text=DECK, size=None, **keys):
        (tmp_path / "k.data").write_text(text)
        return open_cells({"file": "k.data", **keys}, tmp_path, size, None, volumes=True)

    return parse


def by_cell(values):
    return np.reshape(values, (3, 2, 3), order="F")


@pytest.mark.parametrize("large", [False, True], ids=["in memory", "by parts from a scratch file"])
def test_transmissibilities_equal_those_of_opm_flow(deck, monkeypatch, large):
    if large:
        monkeypatch.setattr("cem_hpc.media.source._PIECE", 6)
        monkeypatch.setattr("cem_hpc.media.scratch._KEPT_IN_MEMORY", 1)
    view = deck()
    found = transmissibilities(view) * view.deck_units.darcy
    assert_allclose(found, list(map(by_cell, FLOW_TRAN)), rtol=2e-7)


def test_a_case_s_links_equal_the_transmissibilities_of_opm_flow(deck, tmp_path):
    darcy = deck().deck_units.darcy
    (tmp_path / "case.toml").write_text('medium.file = "k.data"\nboundary.xmin = "dirichlet"\n')
    problem = read_case(tmp_path / "case.toml", ["method.discretization=volumes"]).problem
    with FineModel(problem, discretization="volumes") as fine:
        operator = fine._stage.operator
        links = operator.transmissibilities.read(operator.grid.box)[0]
    # A link is kept with the later of its two cells, and OPM keeps it with the earlier one.
    found = [np.roll(links[..., axis], -1, axis) * darcy for axis in range(3)]
    assert_allclose(found, list(map(by_cell, FLOW_TRAN)), rtol=2e-7)


def test_with_elements_one_warning_names_what_volumes_apply(deck, tmp_path):
    deck()
    (tmp_path / "case.toml").write_text('medium.file = "k.data"')
    with pytest.warns(InputWarning) as caught:
        FineModel(read_case(tmp_path / "case.toml").problem).close()
    (text,) = (str(warning.message) for warning in caught)
    for word in ("NTG", "MULTX", "MULTY", "MULTZ", "MULTFLT", 'discretization = "volumes"'):
        assert word in text


@pytest.mark.parametrize("seed", range(8))
def test_transmissibilities_follow_their_cells(deck, seed):
    random = np.random.default_rng(seed)
    axes, flip, cut = random.permutation(3), random.integers(3), random.integers(3)
    expected = np.moveaxis(transmissibilities(deck()), range(1, 4), axes + 1)[np.argsort(axes)]
    crop = {"xyz"[cut]: [1, expected.shape[1 + cut]]}
    expected = np.flip(np.delete(expected, 0, 1 + cut), 1 + flip)
    expected[flip] = np.roll(expected[flip], -1, flip)
    view = deck(axes=["xyz"[a] for a in axes], crop=crop, flip="xyz"[flip])
    assert_allclose(transmissibilities(view), expected, rtol=1e-12)


def test_a_vertical_section_has_ntg_along_one_axis(deck):
    expected = transmissibilities(deck())[::2, :, 1] / 200
    assert_allclose(transmissibilities(deck(layer={"y": 1})), expected, rtol=1e-12)


@pytest.mark.parametrize("flip", ["", "x"])
@pytest.mark.parametrize("parts", [2, 3, 4])
def test_refine_keeps_the_resistance_between_the_decks_centres(deck, parts, flip):
    text = "DIMENS\n6 1 1 /\nDXV\n1 2 3 4 5 6 /\nDYV\n1 /\nDZV\n1 /\nPERMX\n9 1 5 2 7 3 /\n"
    text += "NTG\n1 .5 .2 1 .7 1 /\nMULTX\n0.01 8 3 0.5 1 7 /"
    coarse = transmissibilities(deck(text, flip=flip))[0, :-1, 0, 0]
    fine = transmissibilities(deck(text, flip=flip, refine=[parts, 1, 1]))[0, :-1, 0, 0]
    # The first and last fine centres lie further out, in half cells of resistance 1 / 18 and 1.
    beyond = (1 / 18 + 1) * (1 - 1 / parts)
    assert np.sum(1 / fine) == pytest.approx(np.sum(1 / coarse) + beyond, rel=1e-12)


def test_a_barrier_stays_on_its_face_in_any_box(deck):
    view = deck(refine=[2, 3, 2])
    box = tuple(slice(0, n) for n in view.shape[:3])
    assert view.face_factors(2, box)[5, 4].tolist()[:2] == [1, 0]
    for part in (np.s_[1:4, 2:6, 3:4], np.s_[5:6, 0:1, 0:6], np.s_[2:2, 0:6, 0:6]):
        assert_array_equal(view.net_to_gross(part), view.net_to_gross(box)[part])
        for axis in range(3):
            factors = view.face_factors(axis, box)
            assert_array_equal(view.face_factors(axis, part), factors[part])
            assert (factors.take(-1, axis) == 1).all()


ROW = "DIMENS\n3 1 1 /\nGRID\nDX\n3*1 /\nDY\n3*1 /\nDZ\n3*1 /\nPORO\n3*.2 /\nPERMX\n3*1 /\n"
IN_EDIT = "MULTNUM\n1 2 1 /\nMULTX\n3*2 /\nEDIT\n"
FAULTS = "FAULTS\nFa 1 1 1 1 1 1 X /\nFb 3 3 1 1 1 1 I- /\n/\n"
#: The edits are as OPM's parser 2026.4 gives them. The faults follow the source of opm-common's
#: `EclipseState`; Flow 2022.10 differs, in that it takes no `*` and lets EDIT replace a factor.
FACTORS = {
    IN_EDIT + "MULTX\n3*3 /\nMULTX\n3*5 /": [10, 10],
    IN_EDIT + "MULTX\n3*3 /\nEQUALS\nMULTX 5 1 1 /\n/": [10, 6],
    IN_EDIT + "MULTIPLY\nTRANX 3 2 2 /\n/": [2, 6],
    IN_EDIT + "ADD\nMULTX 3 /\n/": [8, 8],
    IN_EDIT + "EQUALREG\nMULTX 3 1 M /\n/": [3, 2],
    IN_EDIT + "OPERATE\nMULTX 6* MULTX PORO 15 /\n/": [3, 3],
    "MULTY\n3*7 /\n" + IN_EDIT + "COPY\nMULTY MULTX /\n/": [7, 7],
    "ACTNUM\n1 0 1 /\nMULTX\n2 -999 1 /": [2, 1],
    FAULTS + "MULTFLT\n'F*' 2 /\n/": [2, 2],
    FAULTS + "MULTFLT\nFa 2 /\n/\nEDIT\nMULTFLT\nFa 3 /\nFa 5 /\n/": [10, 1],
    "MULTFLT\nFb 2 /\n/\n" + FAULTS * 2: [1, 4],
    "FAULTS\nF 1 1 1 1 1 1 X- /\nF 3 3 1 1 1 1 X /\n/\nMULTFLT\nF 0 /\n/": [1, 1],
}


@pytest.mark.parametrize("text", FACTORS)
def test_edits_of_multipliers(deck, text):
    factors = deck(ROW + text).face_factors(0, np.s_[0:3, 0:1, 0:1])
    assert_allclose(factors.ravel(), [*FACTORS[text], 1])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (FAULTS + "MULTFLT\nFA 2 /\n/", "MULTFLT names FA, but FAULTS has no fault"),
        ("FAULTS\nF 1 1 1 2 1 1 X /\n/\nMULTFLT\nF 2 /\n/", "line 15: .* outside the grid"),
        ("FAULTS\nF 1 2 1 1 1 1 X /\n/\nMULTFLT\nF 2 /\n/", "limits along that axis"),
        ("FAULTS\nF 1 1 1 1 1 1 /\n/\nMULTFLT\nF 2 /\n/", "is no face"),
    ],
)
def test_a_fault_that_cannot_be_placed_is_named(deck, text, warning):
    with pytest.warns(InputWarning, match=warning):
        assert (deck(ROW + text).face_factors(0, np.s_[0:3, 0:1, 0:1]) == 1).all()


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (ROW.replace("DY\n3*1 /\n", ""), "not applied: TRANX$"),
        (ROW + "PERMX\n1 0 1 /\n", "not applied: TRANX of cells without PERMX or NTG$"),
    ],
)
def test_a_transmissibility_that_no_factor_gives_is_named(deck, text, warning):
    with pytest.warns(InputWarning, match=warning):
        view = deck(text + "EDIT\nTRANX\n3*5 /", (3, 1, 1))
    assert (view.face_factors(0, np.s_[0:3, 0:1, 0:1]) == 1).all()


def test_negative_factors_are_refused_when_they_are_used(deck):
    view, box = deck(ROW + "NTG\n1 -1 1 /\nMULTX\n-1 2*1 /\nMULTX-\n1 -1 1 /"), np.s_[0:3, 0:1, 0:1]
    with pytest.raises(InputError, match=r"k\.data: MULTX.* is negative"):
        view.face_factors(0, box)
    with pytest.raises(InputError, match="NTG is negative"):
        view.net_to_gross(box)


def test_the_warning_for_elements_is_separate(deck, tmp_path):
    with pytest.warns(InputWarning, match="not applied: NNC$"):
        view = deck(ROW + "NTG\n3*.5 /\nMULTY\n3*1 /\nMULTZ-\n3*2 /\nNNC\n1 1 1 3 1 1 5 /\n/")
    assert view.volume_keywords == ("NTG", "MULTZ-")
    with pytest.warns(InputWarning, match="not applied: NTG, MULTZ-$"):
        view.warn_of_volume_keywords()
    with pytest.warns(InputWarning, match="not applied: NTG, MULTZ-, NNC$"):
        open_cells({"file": "k.data"}, tmp_path, None, None)


def test_other_files_have_no_factors_and_no_wells(tmp_path):
    view = open_cells(npy(tmp_path, np.ones((3, 2, 3))), tmp_path, (1, 1, 1), None)
    assert view.volume_keywords == () and view.deck_units is None
    assert_array_equal(view.face_factors(1, WHOLE), np.ones((3, 2, 3)), strict=True)
    assert_array_equal(view.net_to_gross(WHOLE), np.ones((3, 2, 3, 3)), strict=True)
    with pytest.raises(InputError, match="no Eclipse deck"):
        view.deck_wells()


def test_porosity_gives_the_pore_volumes_of_opm_flow(deck):
    view = deck(name="porosity")
    barrels = np.prod(np.meshgrid(*view.widths, indexing="ij"), axis=0) * 0.3048**3 / 0.158987295
    assert view.volume_keywords == ()
    assert_allclose(view.read(WHOLE) * barrels, by_cell(FLOW_PORV), rtol=2e-7)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("NTG\n.5 1 1 /\nACTNUM\n1 0 1 /", [0.1, 0, 0.2]),
        ("EDIT\nPORV\n.4 0 .1 /", [0.4, 0, 0.1]),
    ],
)
def test_porosity_is_net_and_takes_the_keys_of_a_medium(deck, text, expected):
    view = deck(ROW + text, name="PORO", flip="x", scale=10, refine=[2, 1, 1])
    assert_allclose(view.read(np.s_[0:6, 0:1, 0:1]).ravel(), 10 * np.repeat(expected[::-1], 2))


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("PERMX\n3*1 /", "porosity", "does not set PORO"),
        ("PORO\n.1 2* /", "porosity", "PORO is not set, or not finite, in 2 active"),
        ("PORO\n3*.1 /\nEDIT\nPORV\n3*5 /", "porosity", "volume that PORV is divided by"),
        ("PORO\n3*.1 /", "NTG", 'name = "porosity"'),
    ],
)
def test_a_porosity_that_is_not_known_is_refused(deck, text, name, message):
    with pytest.raises(InputError, match=message):
        deck("DIMENS\n3 1 1 /\n" + text, (3, 1, 1), name=name)


@pytest.mark.parametrize(
    ("system", "darcy"),
    [("", 0.00852702), ("FIELD", 0.00112712), ("LAB", 3.6), ("PVT-M", 0.00864)],
)
def test_units_give_darcys_constant(deck, system, darcy):
    units = deck(f"{system}\n{ROW}").deck_units
    assert units.system == (system or "METRIC") and units.darcy == pytest.approx(darcy, rel=4e-6)


def connections(view, size=None):
    return {(name, c["cell"]): c for name, own in view.deck_wells(size).items() for c in own}


def test_wells_give_the_connection_factors_of_opm(deck):
    view = deck()
    perm, net = view.read(WHOLE), view.net_to_gross(WHOLE)
    found = {}
    for key, c in connections(view).items():
        cell, axis = c["cell"], "xyz".index(c["axis"])
        extent = [line[i] for line, i in zip(view.widths, cell, strict=True)]
        extent[2] *= net[cell][0]
        (k1, k2), (h1, h2) = np.delete(perm[cell], axis), np.delete(extent, axis)
        radius = 0.28 * np.sqrt(k2 * h1**2 + k1 * h2**2) / (np.sqrt(k1) + np.sqrt(k2))
        kh = c.get("kh", np.sqrt(k1 * k2) * extent[axis])
        resistance = np.log(c.get("equivalent_radius", radius) / c["radius"]) + c["skin"]
        found[key] = c.get("index", 2 * np.pi * kh / resistance) * view.deck_units.darcy
    assert found == pytest.approx(OPM_CONNECTIONS, rel=1e-7)


def test_wells_follow_their_cells(deck):
    view = deck(axes="zyx", crop={"z": [1, 3]}, flip="x", refine=[2, 1, 1])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (well,) = view.deck_wells().values()
    assert [str(w.message).split(": ", 1)[1] for w in caught] == [
        "crop or layer cuts connections off these wells: Prod",
        "these wells have no open, active cell in the domain, and are left out: Inj-1",
    ]
    assert [(c["cell"], c["axis"], c.get("kh")) for c in well] == [
        ((5, 1, 1), "x", None),
        ((4, 1, 1), "x", None),
        ((3, 1, 1), "x", 450),
        ((2, 1, 1), "x", 450),
        ((1, 1, 0), "z", None),
    ]
    assert well[0]["index"] * view.deck_units.darcy == pytest.approx(7.5 / 2)


def test_wells_follow_the_medium_into_other_units(deck):
    metres = np.multiply((450, 280, 73), 0.3048).tolist()
    found = connections(deck(size=metres, scale=9.869233e-16), metres)
    stated = found["Prod", (2, 1, 0)]
    barrel_per_day_and_psi = 0.158987295 / 86400 / 6894.757293
    assert stated["index"] == pytest.approx(7.5e-3 * barrel_per_day_and_psi, rel=1e-6, abs=0)
    assert stated["radius"] == pytest.approx(0.3048 / 2)
    assert found["Prod", (0, 1, 0)]["equivalent_radius"] == pytest.approx(30 * 0.3048)
    gridded = connections(deck(DECK.replace("INIT", "GRIDUNIT\n'METRES' /")))
    assert gridded["Prod", (2, 1, 1)]["kh"] == pytest.approx(900 * 0.3048)


def test_in_2d_a_well_is_per_unit_of_thickness(deck):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # the layer cuts connections off
        (connection,) = connections(deck(layer={"z": 1})).values()
    assert [connection[key] for key in ("cell", "axis", "kh")] == [(2, 1), "z", 300]


WELL = (
    ROW + "SCHEDULE\nRPTSCHED\nWELSPECS WELLS /\nWELSPECS\nA G 1 1 /\n/\nCOMPDAT\nA 2* 1 1 /\n/\n"
)
STEP = "DATES\n1 JAN 2030 /\n/\n"


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("WCONPROD\nA OPEN BHP 5* 100 /\n/", "loads give .* not applied: WCONPROD$"),
        ("WELPI\nA 2 /\n/\nWRFT\n/\nWINJMULT  too\n/", "not applied: WELPI, WINJMULT$"),
        ("WELSPECS\nA G 1 1 3* R-G /\n/", "not applied: item 8 of WELSPECS$"),
        (STEP + "WPIMULT\nA 2 /\n/", "their later changes: A$"),
        (STEP + "WELOPEN\nA SHUT /\n/", "their later changes: A$"),
        ("COMPDAT\nA 2* 1 1 6* 1e-5 /\n/", "the D factor of COMPDAT$"),
        ("COMPDAT\n'*LIST' 2 1 1 1 /\n/", r"COMPDAT for the list \*LIST$"),
        ("ACTIONX\nX /\nFWCT > 1 /\n/\nCOMPDAT\nA 2 1 1 1 /\n/\nENDACTIO", "applied: ACTIONX$"),
        (STEP + "COMPDAT\nA 2 1 1 1 /\nA 1 1 1 1 SHUT /\n/", "their later changes: A$"),
        ("WELSPECS\nB G 2 1 /\n/", "are left out: B$"),
    ],
)
def test_what_is_not_applied_to_a_well_is_named(deck, text, warning):
    view = deck(WELL + text)
    with pytest.warns(InputWarning, match=warning):
        assert list(connections(view)) == [("A", (0, 0, 0))]


def test_what_leaves_a_well_as_it_is_gets_no_warning(deck):
    """A well with one connection has no crossflow."""
    text = "WELSPECS\nA G 1 1 9 OIL 1* STD SHUT NO /\n/\nWPIMULT\nA 2 /\n/\nCOMPORD\nA INPUT /\n/\n"
    found = connections(deck(WELL + text + STEP + "WELOPEN\nA OPEN /\n/"))
    assert found["A", (0, 0, 0)]["multiplier"] == 2


def test_more_warnings_about_wells(deck):
    late = WELL + STEP + "WELSPECS\nB G 3 1 /\n/\nCOMPDAT\nB 2* 1 1 /\nA 2* 1 1 /\n/"
    with pytest.warns(InputWarning, match="open later in the schedule.*: B$"):
        assert len(deck(late).deck_wells()) == 2
    holed = WELL.replace("PORO\n3*.2", "PORO\n.2 0 .2") + "COMPDAT\nA 2 1 1 1 /\n/"
    with pytest.warns(InputWarning, match="inactive cells are left out of these wells: A$"):
        assert len(connections(deck(holed))) == 1
    with pytest.warns(InputWarning, match="narrower ones that refine makes: Prod$"):
        assert ("Inj-1", (1, 1, 0)) in connections(deck(refine=[3, 3, 1]))
    with pytest.warns(InputWarning, match="not in proportion"):
        deck().deck_wells((1, 1, 1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROW, "no WELSPECS"),
        (WELL + "COMPDAT\na 1 1 1 1 /\n/", "line 24: COMPDAT names the well a, which no WELSPECS"),
        (WELL + "COMPDAT\nA 1 1 1 2 /\n/", "1 1 1 2 of A is empty, or outside the grid"),
        (WELL + "COMPDAT\nA 1 1 /\n/", "lacks I, J, K1 or K2"),
        (WELL + "COMPDAT\nA 1 1 1 1 OPNE /\n/", "'OPNE', not OPEN"),
        (WELL + "COMPDAT\nA 1 1 1 1 7* W /\n/", "direction of A is 'W'"),
        (WELL + "WPIMULT\nA -2 /\n/", "WPIMULT gives A the negative factor -2"),
        (WELL + "WELOPEN\nB SHUT /\n/", "WELOPEN names the well B"),
        (WELL + "SUMMARY\nINCLUDE\n'absent.inc' /", "absent.inc"),
    ],
)
def test_a_faulty_schedule_is_refused_only_when_wells_are_wanted(deck, text, message):
    view = deck(text)
    with pytest.raises(InputError, match=message):
        view.deck_wells()
