import cmath
import csv
import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.errors import InputError
from testbed.files import parse_table, read_table

COLUMNS = ("name", "gain_db")


def parse(text):
    return parse_table(text, "t.csv", COLUMNS, optional=["delay_ns"], max_rows=5)


@pytest.mark.parametrize(
    "text",
    [
        "name,gain_db\na,-1.5\nb,2\n",
        "name;gain_db\r\na;-1,5\r\nb;2",
        "name\tgain_db\na\t-1,5\nb\t2\n",
        "name   gain_db\na      -1.5\nb      2\n",
        "sep=:\nname:gain_db\na:-1.5\nb:2\n",
        ' Gain (dB) , NAME ,note\n"-1,5",a,"two\n# lines"\n2, b \n',
        "Monday's \"name, gain\n\n,,\n,name,gain_db,,\n,a,−1.5,,\n,,,,\n# it's \"odd\n,b,+2E0\n",
        "# name,gain_db\na,-1.5\nb,2\n",
        "# name,gain_db\n# are the columns\nname,gain_db\na,-1.5\nname,gain_db\nb,2\n",
    ],
)
def test_every_way_of_saving_gives_the_same_table(text):
    table = parse(text)
    assert (table.texts("name"), table.numbers("gain_db")) == (["a", "b"], [-1.5, 2])


@pytest.mark.parametrize(
    ("rows", "value"),
    [("a;1,234", 1.234), ("a;1.234\nb;0.5", 1.234), ("a;1.234,5", 1234.5), ("a;0,123", 0.123)],
)
def test_the_table_settles_which_mark_is_decimal(rows, value):
    assert parse(f"name;gain_db\n{rows}").numbers("gain_db")[0] == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "t.csv: the file is empty"),
        ("a,1\n", "no header row found; it needs the columns name, gain_db"),
        ("name,gain_db\n\n", "no rows below the header"),
        ("title\nname,gian_db\na,1", "line 2: unknown column 'gian_db'; did you mean 'gain_db'"),
        ("name,gain_db,delay_s\na,1,2", "did you mean 'delay_ns'"),
        ("name,x\na,1", "line 1: no column 'gain_db'"),
        ("name,gain_db,Gain dB\na,1,2", "needs one column 'gain_db', and has 2"),
        ("name,gain_db\n\na,1\nb,NaN", "line 4, column gain_db: 'NaN' is not a finite"),
        ("name,gain_db\na", "line 2, column gain_db: a number is missing"),
        ("gain_db,name\n#N/A,a", "line 2, column gain_db: '#N/A' is not a number"),
        ("name,gain_db\na,1,5", "line 2: 3 cells under 2 columns; are decimal commas"),
        ('name,gain_db\na,"1\nb,2', "line 2: a quotation mark is never closed"),
        ("name;gain_db\na;1.234\nb;0,5", "line 2, column gain_db: '1.234' is ambiguous"),
        ("name\tgain_db\na\t1,234", "ambiguous"),
        ("name,gain_db\n" + "a,1\n" * 6, "limit of 5 rows"),
        ("name,gain_db" + ",x" * 4200 + "\na,1", "limit is 4,200"),
    ],
    ids=lambda value: value[:30],
)
def test_errors_name_the_place_and_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse(text).numbers("gain_db")


def test_one_of_several_sets_of_columns_is_chosen():
    choices = [("real", "imag"), ("db", "deg")]
    table = parse_table("e0,e1,DB,Deg\n0,1,3,4", "t", *choices)
    assert (table.columns, table.header[:2], table.numbers(1)) == (("db", "deg"), ("e0", "e1"), [1])
    with pytest.raises(InputError, match="keep only one"):
        parse_table("real,imag,db,deg\n1,2,3,4", "t", *choices)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.5-2e-3i", 1.5 - 0.002j),
        ("(1e+2+2j)", 100 + 2j),
        ("1 − 2i", 1 - 2j),
        ("0,5+-1,5i", 0.5 - 1.5j),
        ("-i", -1j),
        ("1e-3j", 0.001j),
        ("3", 3),
    ],
)
def test_complex_cells(cell, value):
    assert parse(f"name;gain_db\na;{cell}").complexes("gain_db") == [value]


def test_what_numpy_saves_is_read_exactly(tmp_path):
    values = np.random.default_rng(0).standard_normal((5, 4)).view(complex)
    np.savetxt(tmp_path / "t.csv", values, delimiter=",", header="a,b")
    assert read_table(tmp_path / "t.csv", ["a", "b"]).complexes("b") == values[:, 1].tolist()


@given(
    st.lists(st.tuples(st.text('ab ,;"\t\n', max_size=6), st.floats(-1e30, 1e30)), min_size=1, max_size=5),
    st.sampled_from(",;\t"),
)
def test_what_the_csv_module_writes_comes_back(rows, delimiter):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter).writerows([COLUMNS, *rows])
    table = parse(stream.getvalue())
    assert table.texts("name") == [name.strip() for name, _ in rows]
    assert table.numbers("gain_db") == [gain for _, gain in rows]


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from(["name", "gain_db", "name,gain_db\n", "a,1\n", "sep=", *',;\t "#\n\r\0.1e-+j(']))
)
def test_any_text_gives_finite_numbers_or_an_input_error(pieces):
    with suppress(InputError):
        assert all(map(cmath.isfinite, parse("".join(pieces)).complexes("gain_db")))
