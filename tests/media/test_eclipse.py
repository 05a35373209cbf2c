"""Eclipse decks."""

import contextlib
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cem_hpc import InputError, InputWarning
from cem_hpc.media import open_cells
from writers import read

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
GRID = "DIMENS\n2 3 4 /\n"


@pytest.fixture(scope="module")
def deck(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decks")
    (folder / "sub dir").mkdir()
    (folder / "sub dir" / "perm.inc").write_text("PERMX\n6*1 6*2 -- two layers\n12*3 / the rest\n")
    (folder / "sub dir" / "double.inc").write_text(DOUBLE)
    (folder / "ends.inc").write_text(f"{DOUBLE}ENDINC\n{DOUBLE}")

    def parse(text, **keys):
        (folder / "k.grdecl").write_text(text)
        return read(folder, {"file": "k.grdecl", **keys})

    return parse


def test_edits_are_applied_in_order(deck):
    found = deck(
        f"""{GRID}INCLUDE
        'sub dir\\PERM.INC' /
        PORO
        24*0.2 /
        BOX
        2 2 1 2 4 4 /
        PERMX
        7 8D0 /
        ENDBOX /
        COPY
        PERMX PERMY /
        'PERMX' 'PERMZ' /
        /
        MULTIPLY
        PERMZ 0.5 4* 1 2 /
        /
        EQUALS
        PERMY 9 1 1 3 3 1 1 /
        /
        ACTNUM
        0 23*1 /
        """,
        floor=0.01,
    )
    expected = np.ones((2, 3, 4, 3)) * np.array([1, 2, 3, 3])[:, None]
    expected[1, :2, 3] = [[7], [8]]
    expected[:, :, :2, 2] /= 2
    expected[0, 2, 0, 1] = 9
    expected[0, 0, 0] = 0.01
    np.testing.assert_array_equal(found, expected)


def test_keywords_that_change_the_flow_are_named(deck):
    text = "MULTZ 24*0.1 /\nFAULTS\nF1 1 1 1 3 1 4 X /\n/\nZCORN\n192*0 /\nPERMX\n24*5 /\n"
    with pytest.warns(InputWarning, match="not applied: MULTZ, ZCORN"):
        assert (deck(GRID + text) == 5).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("PERMX\n24*1 /", "give shape"),
        (GRID + "PERMX\n23*1 /", "has 23 values"),
        (GRID + "PERMX\n999999999*1 /", "more values"),
        (GRID + "PERMX\n99999999999999*1 /", "not a count"),
        ("DIMENS\n9999 9999 9999 /\nPERMX\n1 /", "limit"),
        (GRID + "PERMX\n24*1\nPERMY\n24*1 /", "is a / missing"),
        (GRID + "PERMX\n24*1 /\nPERMZ\n24*1 /", "does not set PERMY"),
        (GRID + "BOX\n1 3 1 1 1 1 /", "outside the grid"),
        (GRID + "INCLUDE\nk.grdecl /", "includes itself"),
        (GRID + "PERMX\n24*1 /\nMULTIREG\nPERMX 2 1 /\n/", "uses FLUXNUM, which is not set"),
        (GRID + "PERMX\n24*1 /\nOPERATE\nPERMX 6* COPY SWAT /\n/", "uses SWAT"),
        (GRID + "PERMX\n24*0 /\nOPERATE\nPERMX 6* INV PERMX /\n/", "not finite, in 24"),
        (GRID + "PERMX\n12*1 /\n12*1 /", "has 12 values"),
    ],
)
def test_a_faulty_deck(deck, text, message):
    with pytest.raises(InputError, match=message):
        deck(text)


@pytest.mark.parametrize("keys", [{"threshold": 0.5, "values": [9, 4]}, {"labels": {"1": 4}}])
def test_mapping_does_not_wake_inactive_cells(deck, keys):
    text = GRID + "PERMX\n24*1 /\nACTNUM\n0 23*1 /"
    assert deck(text, **keys).ravel().tolist() == [0] + [4] * 23
    assert deck(text, **keys, floor=0.1).ravel().tolist() == [0.1] + [4] * 23


CUBE = "RUNSPEC\nDIMENS\n2 2 2 /\nGRID\nDX\n8*1 /\nDY\n4*1 /\nDZV\n2*1 /\nPORO\n8*0.2 /\n"
PERM = "PERMX\n8*100 /\n"
DOUBLE = "MULTIPLY\nPERMX 2 /\n/\n"
REGIONS = "MULTNUM\n4*1 4*2 /\n"
FAULT = "FAULTS\nF1 1 1 1 2 1 2 X /\n/\n"
TOP_HALF = [100] * 4 + [0] * 4
READINGS = {
    "EQUALS\nPORO 0 4* 2 2 /\n/": TOP_HALF,
    "MULTPV\n4*1 4*0 /": TOP_HALF,
    "NTG\n4*1 4*0 /": TOP_HALF,
    "EDIT\nPORV\n4*1 4*0 /": TOP_HALF,
    "MULTPV\n4*1 4*0 /\nEDIT\nMULTPV\n8*1 /": TOP_HALF,
    "MULTPV\n8*0 /\nEDIT\nEQUALS\nPORV 1 4* 1 1 /\n/": TOP_HALF,
    REGIONS + "MULTREGP\n2 0 /\n/": TOP_HALF,
    "AQUNUM\n1 1 1 1 10 10 0.3 5000 /\n/\nAQUCON\n/": [0] + [100] * 7,
    "INCLUDE\nends.inc /": 200,
    "PATHS\n'HERE' 'sub dir' /\n/\nINCLUDE -- old\n'$HERE/double.inc' /": 200,
    f"SKIP this is old\n{DOUBLE}ENDSKIP": 100,
    f"SKIP100\n{DOUBLE}ENDSKIP\nSKIP300\n{DOUBLE}ENDSKIP": 200,
    "MULTIPLY\nPERMX 2 /\nSKIP\nPERMX 10 /\nENDSKIP\n/": 200,
    "PERMX   in mD / not in m2\n8*7 /": 7,
    "MULTIPLY PERMX by two\nPERMX 2 /\n/": 200,
    "RPTGRID\nPERMX PERMY PERMZ /": 100,
    "RPTGRID DEPTH /\nNNC /\n" + DOUBLE: 200,
    "TITLE\nEND of the field\n" + DOUBLE: 200,
    "SUMMARY\nINCLUDE\n'absent.inc' /\nSCHEDULE\nWELSPECS\nADD G 1 1 1* OIL /\n/": 100,
    "EQUALS\nPERMX 5 1 1 1 1 1 1 /\nPERMX 7 4* 2 2 /\n/": [5, 100, 100, 100, 7, 7, 7, 7],
    "MULTIPLY\nPERMX 2 * * * * 2 2 /\nPERMX 3 /\n/": [100] * 4 + [600] * 4,
    "OPERATE\nPERMX 6* MULTA PORO 10 1 /\n/": 3,
    "MINVALUE\nPERMX 150 4* 1 1 /\n/\nMAXVALUE\nPERMX 9 4* 2 2 /\n/": [150] * 4 + [9] * 4,
    "PERMX\n1 2 3 4 4*0 /\nCOPYBOX\nPERMX 1 2 1 1 1 1 1 2 2 2 2 2 /\n/": [1, 2, 3, 4, 0, 0, 1, 2],
    "PERMX\n1 2 3 4 5 6 7 8 /\nCOPY\nPERMX PORO /\n/\nEQUALS\nPORO 9 4* 1 1 /\n/": range(1, 9),
    REGIONS + "MULTIREG\nPERMX 10 2 M /\n/": [100] * 4 + [1000] * 4,
    "GRIDOPTS\nYES 2 /\n" + REGIONS + "EQUALREG\nPERMX 1 1 /\n/": [1] * 4 + [100] * 4,
    "OPERNUM\n4*1 4*2 /\nOPERATER\nPERMX 2 INV PERMX /\n/": [100] * 4 + [0.01] * 4,
    "NTG\n8*1 /\nMULTZ\n8*1 /\nPINCH\n/\nMINPV\n0.1 /\nNNC\n/": 100,
    "MAPUNITS -- Petrel\n  METRES /\nGDORIENT\nINC INC INC DOWN RIGHT /\nNUMRES\n1 /\nINIT": 100,
    "PROPS\nSWOF\n0 0 1 0 /\nSCALECRS\nYES\n/\nCOPY\nSWL SWCR /\n/\nREGIONS\nFIPZON\n8*1 /": 100,
    "SOLUTION\nRPTSOL\nRESTART THPRES\n/\nSUMMARY\nFOPR\nWBHP\nP1\n/\nEND\nMULTX\n8*2 /": 100,
    "SCHEDULE\nGCONPROD\nFIELD ORAT 9 /\nA ORAT 5 /\n/\nWELPI\nP 2 /\n/\nTSTEP\n1 /": 100,
    "FAULTS\nADD 1 1 1 2 1 2 X /\n/\nMULTFLT\nADD 1.0 /\n/": 100,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", READINGS)
def test_readings_without_a_warning(deck, text):
    found = deck(CUBE + PERM + text).ravel("F")
    np.testing.assert_array_equal(found, np.broadcast_to(READINGS[text], 8))


def test_the_top_layer_serves_the_unset_cells_below(deck):
    found = deck(CUBE + "BOX\n4* 1 1 /\nPERMX\n1 2 3 4 /\nENDBOX")
    assert found.ravel("F").tolist() == [1, 2, 3, 4] * 2


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("NTG\n7*1 0.5 /", "not applied: NTG$"),
        ("EDIT\nMULTIPLY\nMULTX 0.5 /\nTRANY 2 /\nTRANZ 1 /\n/", "not applied: MULTX, TRANY$"),
        ("MINPV\n0.3 /\nPINCH\n/", "not applied: MINPV, PINCH$"),
        (FAULT + "MULTFLT\nF1 0.1 /\n/\nNNC\n1 1 1 2 2 2 5 /\n/", "not applied: MULTFLT, NNC$"),
        ("EDIT\nNTG\n8*0 /", "not applied: NTG outside GRID$"),
        ("SCHEDULE\nMULTFLT\nF1 0.1 /\n/", "applied: MULTFLT after the EDIT section$"),
        ("DX\n1 2 2 1 /", "uneven DX$"),
        ("TOPS\n3*0 1 /", "uneven TOPS$"),
        ("DEPTHZ\n6*100 3*150 /", "uneven DEPTHZ$"),
        ("CARFIN\nL 6*1 2 2 2 /\nPERMX\n8*1 /\nENDFIN", "CARFIN$"),
        ("PROPS\nPERMX\n8*2 /", "applied: PERMX after the EDIT section$"),
        ("PROPS\nCOPY\nPERMX PERMZ /\n/", "applied: PERMZ after the EDIT section$"),
        ("REGIONS\nEQUALS\n'ACTNUM' 0 6*1 /\n/", "applied: ACTNUM after the EDIT section$"),
        ("SCHEDULE\nMULTIPLY\nTRANZ 0 /\n/", "applied: TRANZ after the EDIT section$"),
        ("PROPS\n" + DOUBLE, "after the EDIT section"),
        ("PERMXY\n8*5 /", "PERMXY$"),
        ("NOECHO\nMINPVV 8*1 /\nNEWFANGL  as of today\n", "applied: MINPVV$"),
        ("MAPUNITS\nMETRES\n/\nNEWFANGL  as of today\n", "applied: NEWFANGL$"),
        ("OLDTRAN\nPINCHXY\n1 1 /\nEQUALS\nDZNET 1 /\n/", "applied: OLDTRAN, PINCHXY, DZNET$"),
        ("SPECGRID\n2 2 2 2 F /", r"several reservoirs \(NUMRES\)$"),
        ("GRIDUNIT\nYARDS /", "the unit YARDS of GRIDUNIT$"),
        ("AQUCON\n1 2 2 1 1 1 1 I+ /\n/", "applied: AQUCON$"),
        ("TRANX\n8*1 /\nADD\nTRANY 1 /\n/", "applied: TRANX outside EDIT, TRANY outside EDIT$"),
        ("EDIT\nCOPY\nTRANX TRANY /\n/", "applied: COPY of TRANY$"),
        ("PROPS\nROCKTAB\n1 1 1 /\nSOLUTION\nTHPRES\n1 2 5 /\n/", "applied: ROCKTAB, THPRES$"),
        ("SOLUTION\nAQUFETP\n1 2 /\n/\nAQUANCON  in the west\n/", "applied: AQUFETP, AQUANCON$"),
        ("SUMMARY\nFOPR\nSCHEDULE\nSOURCE\n1 1 1 WATER 5 /\n/", "applied: SOURCE$"),
        ("SCHEDULE\nINCLUDE\n'absent.inc' /\nBCPROP\n/", r"line 17 \(.*absent.*\), BCPROP$"),
        ("DUALPORO", "dual porosity"),
        ("SPECGRID\n2 2 2 1 T /", "radial"),
    ],
)
def test_what_changes_the_answer_gets_a_warning(deck, text, warning):
    with pytest.warns(InputWarning, match=warning):
        assert (deck(CUBE + PERM + text) == 100).all()


@pytest.mark.parametrize("mark", ["-999", "1e33", "nan"])
def test_an_edit_does_not_hide_no_data(deck, mark):
    text = f"{CUBE}PERMX\n2*{mark} 6*5 /\n{DOUBLE}EQUALS\nPERMX 3 2 2 1 1 1 1 /\n/"
    with pytest.raises(InputError, match="nodata"):
        deck(text)
    assert deck(text, nodata=float(mark)).ravel("F").tolist() == [0, 3] + [10] * 6


@pytest.mark.parametrize("throw", [0, 0.5])
def test_corner_points_give_the_size_if_they_make_a_box(tmp_path, throw):
    pillars = [(3 * i - 8 * j, 4 * i + 6 * j) for j in range(2) for i in range(3)]
    coord = " ".join(f"{x} {y} 0 {x} {y} 9" for x, y in pillars)
    zcorn = f"8*100 16*102 7*104 {104 + throw}"
    text = f"SPECGRID\n2 1 2 1 F /\nCOORD\n{coord} /\nZCORN\n{zcorn} /\nPERMX\n4*1 /"
    (tmp_path / "k.grdecl").write_text(text)
    if throw:
        with (
            pytest.warns(InputWarning, match="ZCORN"),
            pytest.raises(InputError, match=r"needs size.*cannot be trusted"),
        ):
            open_cells({"file": "k.grdecl"}, tmp_path, None, None)
    else:
        assert open_cells({"file": "k.grdecl"}, tmp_path, None, None).size == (10, 10, 4)


def corner_points(throw=0, gap=0, wedge=0, lean=0):
    """Of 2 x 2 x 2 cells, with a `throw` between one column and the others."""
    pillars = (f"{x} {y} 0 {x + lean} {y} 9" for y in range(3) for x in range(3))
    top = np.kron([[0, 0], [0, throw]], np.ones((2, 2)))
    planes = [top, top + 1, top + 1 + gap, top + 2 + gap + wedge * np.array([0, 1, 1, 2])]
    zcorn = " ".join(map(str, np.ravel(planes)))
    return f"DIMENS\n2 2 2 /\nCOORD\n{' '.join(pillars)} /\nZCORN\n{zcorn} /\nPERMX\n8*1 /"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"throw": 0.5}, "faults offset 4 of its faces, which then meet other layers"),
        ({"gap": 0.5}, "its layers do not touch"),
        ({"wedge": 0.5}, "its layers vary in thickness, or have none"),
        ({"lean": 3}, "its pillars lean, or do not stand in rectangles"),
    ],
)
def test_the_flow_of_a_corner_point_grid_is_not_trusted(tmp_path, keys, cause):
    (tmp_path / "k.grdecl").write_text(corner_points(**keys))
    with pytest.warns(InputWarning, match=f"cannot be trusted, whatever the size: {cause}. Its"):
        open_cells({"file": "k.grdecl"}, tmp_path, (2, 2, 2), None)


@seeded
@given(
    st.lists(st.sampled_from([0.5, 2.0, 1e-3]), min_size=24, max_size=24),
    st.lists(st.sampled_from([" ", "\t", "\n", " -- 1 2 /\n", "\r\n\r\n"]), min_size=1),
)
def test_repeat_counts_and_comments_do_not_change_the_values(deck, values, gaps):
    words = (f"{len(list(run))}*{value}" for value, run in itertools.groupby(values))
    text = "".join(map("".join, zip(words, itertools.cycle(gaps))))
    np.testing.assert_array_equal(deck(f"{GRID}PERMX\n{text}/ 5 mD\n").ravel("F"), values)


WORDS = [
    "PERMX\n",
    "BOX\n",
    "COPY\n",
    "EQUALS\n",
    "ACTNUM\n",
    "INCLUDE\n",
    "PERMX",
    "/\n",
    "/",
    "24*1",
    "2*",
    "1",
    "2",
    "0",
    "--",
    "'",
]


@seeded
@given(st.lists(st.sampled_from(WORDS)))
def test_any_sequence_of_words_is_a_field_or_a_clear_error(deck, words):
    with contextlib.suppress(InputError):
        assert deck(GRID + " ".join(words)).shape == (2, 3, 4)
