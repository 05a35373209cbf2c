"""Decks whose schedule, transmissibilities or zeros change the flow, against OPM Flow.

Each number is the rate of the well P, in m³ a day, that OPM Flow 2022.10 gives for `deck()`: WWPR
at the last step of `flow K.DATA --tolerance-mb=1e-12 --tolerance-cnv=1e-9 --tolerance-wells=1e-10`,
in single precision. The fluid is stiff and has next to no weight. Flow 2026.4 gives the same
numbers, but refuses a WPIMULT of zero. Only it takes patterns in MULTFLT.
"""

import numpy as np
import pytest

import cem_hpc as cem

pytestmark = [
    pytest.mark.collective,
    pytest.mark.filterwarnings("error::cem_hpc.InputWarning"),
    pytest.mark.filterwarnings("ignore:.*inactive cells are left out of these wells. P$"),
    pytest.mark.filterwarnings("ignore:.*so these are not applied. WCONINJE, WCONPROD$"),
]

DARCY = 0.008527017312  # m³ cP / (day bar mD m)
I, J, K = np.indices((6, 5, 3))  # noqa: E741
PERM = np.round(10 ** (1.8 + np.sin(1.7 * I + 2.3 * J * J + 0.9 * K * (I + 1))), 1)
PRESSURES = {"I": 250, "P": 150, "Q": 150}


def deck(grid="", edit="", schedule="", units="METRIC", producer=""):
    """The cell (6, 5, 1), in which P is completed first, is inactive."""
    return f"""RUNSPEC\nDIMENS\n6 5 3 /\n{units}\nWATER\nTABDIMS\n/\nWELLDIMS\n5 9 1 5 /
FAULTDIM\n4 /\nUNIFOUT\nGRID\nDXV\n40 25 60 30 40 50 /\nDYV\n3*30 2*50 /\nDZV\n3 8 5 /
TOPS\n30*1000 /\nPORO\n90*0.2 /\nACTNUM\n29*1 0 60*1 /\nNTG\n30*0.6 30*1 30*0.8 /
PERMX\n{chr(10).join(map(str, PERM.ravel("F")))} /
COPY\nPERMX PERMY /\nPERMX PERMZ /\n/\nMULTIPLY\nPERMY 0.5 /\nPERMZ 0.02 /\n/
{grid}\nEDIT\n{edit}
PROPS\nPVTW\n200 1 1e-10 1 0 /\nROCK\n200 1e-10 /\nDENSITY\n1e-6 1e-6 1e-6 /
SOLUTION\nPRESSURE\n90*200 /\nSUMMARY\nWWPR\n/\nSCHEDULE
WELSPECS\nI G 1 1 1000 WATER /\nP G 6 5 1000 WATER {producer} /\nQ G 5 1 1000 WATER /\n/
COMPDAT\nI 2* 1 3 OPEN 2* 0.2 /\nP 2* 1 3 OPEN 2* 0.2 /\nP 5 5 3 3 OPEN 1* 3.5 0.2 /
P 4 5 3 3 SHUT 2* 0.2 3* X /\nQ 2* 2 2 OPEN 2* 0.2 /\n/
WCONINJE\nI WATER OPEN BHP 2* 250 /\n/\nWCONPROD\nP OPEN BHP 5* 150 /\nQ OPEN BHP 5* 150 /\n/
{schedule}\nTSTEP\n1 10 /\nEND
"""


def lists(text):
    """From `A: one; two | B: three`, keywords with their records and closing slashes."""
    keywords = (part.strip().split(": ") for part in text.split("|"))
    return "".join(
        f"{key}\n" + f"{records};".replace(";", " /\n") + "/\n" for key, records in keywords
    )


@pytest.fixture
def solve(tmp_path):
    def run(darcy=DARCY, overrides=(), levels=None, **parts):
        (tmp_path / "K.DATA").write_text(deck(**parts))
        (tmp_path / "case.toml").write_text(
            f'medium = {{ file = "K.DATA", scale = {darcy}, deck_wells = true }}\n'
            'boundary.default = "neumann"\n'
        )
        with cem.build(cem.read_case(tmp_path / "case.toml", overrides).problem, block=3) as model:
            return model.solve(0, levels or PRESSURES, tolerance=1e-9).wells()["P"]

    return run


def flow(rate):
    return pytest.approx(-rate, rel=1e-6)


SCHEDULES = {
    "WPIMULT: P 1": 127.491,
    "WPIMULT: P 0.25": 98.80891,
    "WPIMULT: '*' 0.3": 103.9127,
    "WPIMULT: P 0.1; P 3 | WPIMULT: P 0.5 -1 -1": 116.228,
    "WPIMULT: P 0.1 2* 3; P 3 6 5; P 0.5": 121.985,
    "WPIMULT: P 0.5 0 0 0; P 0.5 0 0 0": 98.80891,
    "WPIMULT: P 0.05 3* 2 3": 117.1823,
    "WPIMULT: P 0 2* 2": 87.20567,
    "WPIMULT: P 0.1 2* 2 | COMPDAT: P 2* 2 2 OPEN 2* 0.3": 128.2105,
    "WPIMULT: P 0.1 | COMPDAT: P 2* 2 2 OPEN 2* 0.3": 70.49624,
    "COMPLUMP: P 2* 3 3 7; P 6 5 0 2 9 | WPIMULT: P 0.05 3* 7 8": 117.1823,
    "WELOPEN: P SHUT 0 0 3": 115.6707,
    "WPIMULT: P 2 4 5 3 | WELOPEN: P OPEN 4 5 3": 132.7473,
    "WELOPEN: P SHUT 0 0 0; P OPEN 3* 3 4": 83.03396,
    "WELOPEN: P SHUT; P OPEN": 127.491,
    "WELOPEN: Q SHUT | WCONPROD: Q OPEN BHP 5* 150": 127.491,
    "COMPDAT: P 2* 3 3 STOP 2* 0.2": 126.4763,
}


@pytest.mark.parametrize("text", SCHEDULES)
def test_the_schedule_before_the_first_step(solve, text):
    assert solve(schedule=lists(text))["rate"] == flow(SCHEDULES[text])


def test_a_connection_that_is_auto_starts_shut(solve):
    """Flow refuses AUTO, so its number is that for SHUT."""
    with pytest.warns(cem.InputWarning, match="AUTO are taken as shut in these wells: P$"):
        assert solve(schedule=lists("COMPDAT: P 2* 2 2 AUTO 2* 0.2"))["rate"] == flow(87.20567)


def test_a_shut_well_is_left_out(solve):
    with pytest.warns(cem.InputWarning, match=r"no open, active cell .* left out: Q$"):
        found = solve(schedule=lists("WELOPEN: Q SHUT"), levels={"I": 250, "P": 150})
    assert found["rate"] == flow(137.1039)


@pytest.mark.parametrize("text", ["WELOPEN: Q STOP", "WCONPROD: Q SHUT BHP 5* 150"])
def test_an_idle_well_is_named_with_its_remedy(solve, text):
    with pytest.warns(cem.InputWarning, match=r"give them { rate = 0 }.*: Q$"):
        found = solve(schedule=lists(text), levels=PRESSURES | {"Q": {"rate": 0}})
    assert found["rate"] == flow(137.1039)


def test_a_ban_on_crossflow_is_named_with_its_remedy(solve):
    """Q drains the sealed second layer, which P would feed. The number is Flow 2026.4's."""
    parts = {"grid": "MULTZ\n90*0 /", "levels": PRESSURES | {"Q": 100}, "producer": "3* NO"}
    schedule = lists("WELOPEN: I SHUT 0 0 2 | WCONPROD: Q OPEN BHP 5* 100")
    with pytest.warns(cem.InputWarning, match=r"item 10 of WELSPECS forbids crossflow.*: P$"):
        found = solve(schedule=schedule, **parts)
        mended = solve(schedule=schedule + lists("WELOPEN: P SHUT 0 0 2"), **parts)
    assert list(np.sign(found["layer_rates"])) == [1, -1]
    assert mended["rate"] == flow(29.29583)


FAULTS = "FAULTS: MAINFAULT1 2 2 1 5 1 3 X; MAINFAULT2 4 4 1 4 1 3 X; MAINFAUX 1 6 3 3 1 2 Y"


@pytest.mark.parametrize(
    ("factors", "rate"),
    [
        ("MAINFAULT1 0.01", 16.60619),
        ("'MAINFAULT*' 0.01", 16.60619),
        ("MAINFAULT1 0.01; MAINFAUL 0.2", 86.72913),
    ],
)
def test_a_fault_s_name_has_eight_characters(solve, factors, rate):
    assert solve(grid=lists(f"{FAULTS} | MULTFLT: {factors}"))["rate"] == flow(rate)


#: The sections GRID and EDIT.
EDITS = {
    ("", lists("MULTIPLY: TRANX 0.01 3 3 1 5 1 3; TRANY 3 6*; TRANX 2 1 3")): 19.75035,
    ("MULTX\n90*0.5 /", lists("EQUALS: TRANX 0.2 3 3 1 5 1 3; TRANZ 0 4* 1 1")): 56.64247,
    ("", "BOX\n1 6 3 3 1 2 /\nTRANY\n0.1 0.2 2* 0 5 6*0.03 /\nENDBOX"): 107.2232,
    ("", "TRANZ\n30*0.01 60*40 /\n" + lists("MULTIPLY: TRANZ 0.1 1 3")): 116.9093,
    ("", lists("ADD: TRANX 0.5 | MAXVALUE: TRANX 2; TRANY 1 | MINVALUE: TRANZ 9")): 102.5483,
    (lists(f"{FAULTS} | MULTFLT: MAINFAULT1 0"), lists("ADD: TRANX 0.1 2 4")): 56.41767,
    ("", lists("EQUALS: TRANX 0.3 2 2") + "MULTX\n90*0.5 /"): 76.09884,
}


@pytest.mark.parametrize("sections", EDITS, ids=range(len(EDITS)))
def test_edits_of_transmissibilities(solve, monkeypatch, sections):
    monkeypatch.setattr("cem_hpc.media.source._PIECE", 30)  # a layer at a time
    monkeypatch.setattr("cem_hpc.media.scratch._KEPT_IN_MEMORY", 1)
    assert solve(grid=sections[0], edit=sections[1])["rate"] == flow(EDITS[sections])


@pytest.mark.parametrize("overrides", [[], ["medium.axes=zxy", "medium.flip=yz"]])
def test_stated_transmissibilities_have_the_deck_s_unit_and_follow_their_cells(solve, overrides):
    edit = lists("EQUALS: TRANX 0.02 3 3 | ADD: TRANY 0.1")
    found = solve(0.0011271161, overrides, units="FIELD", edit=edit)
    assert found["rate"] == flow(13.13767)


@pytest.mark.parametrize(
    ("zeros", "rate"),
    [
        ("PERMZ 0 4* 2 2", 102.3229),
        ("PERMZ 0", 102.3229),
        ("PERMX 0 3 3 1 4 1 3", 43.37811),
        ("PERMX 0 1 4 2 5 2 2; PERMY 0", 80.66029),
        ("PERMX 0 6 6 5 5 2 2", 87.14206),  # P loses a connection; the number is Flow 2026.4's
        ("PERMX 0 5 5 5 5 3 3", 119.774),  # P keeps its stated factor, which Flow 2026.4 drops
    ],
)
def test_cells_that_conduct_along_some_axes_only(solve, zeros, rate):
    assert solve(grid=lists(f"EQUALS: {zeros}"))["rate"] == flow(rate)
