"""Eclipse decks."""

import contextlib
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cem_hpc import InputError, InputWarning
from writers import read

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
GRID = "DIMENS\n2 3 4 /\n"


@pytest.fixture(scope="module")
def deck(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decks")
    (folder / "sub dir").mkdir()
    (folder / "sub dir" / "perm.inc").write_text("PERMX\n6*1 6*2 -- two layers\n12*3 / the rest\n")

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
    with pytest.warns(InputWarning, match="not applied: MULTZ, FAULTS, ZCORN"):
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
    ],
)
def test_a_faulty_deck(deck, text, message):
    with pytest.raises(InputError, match=message):
        deck(text)


def test_a_threshold_does_not_wake_inactive_cells(deck):
    with pytest.raises(InputError, match="inactive"):
        deck(GRID + "PERMX\n24*1 /\nACTNUM\n0 23*1 /", threshold=0.5, values=[100, 1])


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
