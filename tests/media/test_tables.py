"""Text tables, as spreadsheets and Fortran programs save them."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from cem_hpc import InputError, InputWarning
from writers import read

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")

    def parse(text, encoding="utf-8", **keys):
        (folder / "k.csv").write_bytes(text.encode(encoding))
        return read(folder, {"file": "k.csv", **keys}, 2)

    return parse


@seeded
@given(
    values=arrays(
        float, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.floats(1e-20, 1e20)
    ),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    exponent=st.sampled_from("eED"),
    title=st.sampled_from(["", "Permeability in mD\n", "# saved 2024\n\n", "a;b;c\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_any_style_gives_the_same_table(table, values, marks, exponent, title, newline, encoding):
    rows = (
        [f"{x:.16e}".replace(".", marks[1]).replace("e", exponent) for x in row] for row in values
    )
    text = title + "".join(marks[0].join(row) + "\n" for row in rows)
    np.testing.assert_array_equal(table(text.replace("\n", newline), encoding), values)


@seeded
@given(st.text('0123456789.,;\t \n"eD-#x'))
@pytest.mark.filterwarnings("ignore::cem_hpc.InputWarning")
def test_any_text_is_a_table_or_a_clear_error(table, text):
    with contextlib.suppress(InputError):
        assert table(text).ndim == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,,6\n", "line 2: a value is missing"),
        ("1 2 3\n4 5\n", "line 2 has 2 values"),
        ("1 2 3\n4 n/a 6\n", "'n/a' is not a number"),
        ("l.5 2 3\n4 5 6\n7 8 9\n", "'l.5' is not a number"),
        ("#DIV/0!,2,3\n4,5,6\n7,8,9\n", "line 1 holds the spreadsheet error #DIV/0!"),
        ("1,2,#N/A\n4,5,#N/A\n", "spreadsheet error #N/A"),
        ("NA,NA,3,4\n1,2,3,4\n1,2,3,4\n", "'NA' is not a number"),
        ("1 200,5\t2 300,5\n1 200,5\t2 300,5\n", "one number or several"),
        ("X (m),Y (m),k\n0,0,1\n0,1,2\n", "names coordinates"),
        (",a,b\n1,6,7\n2,8,9\n", "as for an index"),
        ("ncols 2\nNODATA_value 9999\n1 2\n3 9999\n", "ESRI grid"),
        ("1,5\n2,5\n", "may be one number or two"),
        ("1,500;2,000\n3,250;4,000\n", "decimals or thousands"),
        ("x,y,k\n0,0,1\n0,1,2\n", "names coordinates"),
    ],
)
def test_what_could_be_misread_is_refused(table, text, message):
    with pytest.raises(InputError, match=message):
        table(text)


def test_no_break_spaces_group_thousands(table):
    assert table("1\u00a0200,5\t2\n3\t4\u202f000").tolist() == [[1200.5, 2], [3, 4000]]


@pytest.mark.parametrize("order", ["x-fastest", "x-slowest"])
def test_columns_of_components_stay_together(table, order):
    text = "kx,ky\n" + "".join(f"{k}.0,{10 * k}.0\n" for k in range(6))
    with pytest.warns(InputWarning, match="a column each"):
        found = table(text, shape=[2, 3], order=order)
    cells = np.arange(6).reshape((2, 3), order="F" if order == "x-fastest" else "C")
    np.testing.assert_array_equal(found, cells[..., None] * [1, 10])


def test_a_row_of_column_numbers_is_pointed_out(table):
    with pytest.warns(InputWarning, match="skip = 1"):
        table("0,1,2\n5,5,5\n")
