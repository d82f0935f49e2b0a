import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from userfiles.errors import InputError
from userfiles.table import read_table
from userfiles.table_times import read_times


def table_of(folder, text, encoding="utf-8", **options):
    (folder / "t.csv").write_bytes(text.encode(encoding))
    return read_table(folder / "t.csv", **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "t,Tensión\n0,1234.5\n1,-2\n2,\n",
        "t;Tensión\r\n0;1.234,5\r\n1;-2\r\n2;NaN\r\n",
        "sep=|\nt|TENSIÓN\n0|1 234,5\n1|-2\n2|#N/A",
        't,Tensión\n0,"1,234.5"\n1,–2\n2\n',
        "Report, April\nSite,Toledo\n\n,t , Tensión ,\n,0, 1234.5 ,\n,,,\n,1,-2,\n,2,n/a,\n",
        "t\tTensión\ns\tkV\n0\t1234,5\n# paused\n1\t-2\nt\tTensión\n2\t-\n",
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    table = table_of(tmp_path, text, encoding)
    np.testing.assert_array_equal(table.numbers(table.column("tensión")), [1234.5, -2, math.nan])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t;v\n0;1,234\n", r":2: .*--decimal"),
        ("t;v\n0;1.234\n", r":2: .*--decimal"),
        ("t;v\n0;1,5\n\n1;2.5\n", r":4: .*decimal mark"),
        ("t,v\n0,1\n1,abc\n", r":3: column 'v': 'abc' is not a number"),
        ("t,v\n0,1\n1,2,5\n2,3\n", r":3: has 3 cells"),
        ('t,v\n0,1\n1,"2\n2,3\n3,4\n', r":3: a quote"),
        ("t,v,v\n0,1,2\n", "2 columns named"),
        ("0,1\n1,2\n", "no header"),
        ("t,v\n", "no rows"),
        ("\n", "is empty"),
    ],
)
def test_what_is_unclear_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        table = table_of(tmp_path, text)
        table.numbers(table.column("v"))


def test_a_first_row_without_values_is_no_header(tmp_path):
    table = table_of(tmp_path, "a,b,t\nNaN,NaN,28-Apr-2025 11:00\n1,2,28-Apr-2025 11:01\n")
    assert (table.names, len(table)) == (("a", "b", "t"), 2)


def test_another_column_or_the_user_settles_the_decimal_mark(tmp_path):
    assert table_of(tmp_path, "t;v\n0,5;1,234\n").numbers(1)[0] == 1.234
    assert table_of(tmp_path, "t;v\n0,5;1.234\n").numbers(1)[0] == 1234
    assert table_of(tmp_path, "t;v\n0;1,234\n", decimal=".").numbers(1)[0] == 1234


@pytest.mark.parametrize(
    ("cell", "iso"),
    [
        ("2025-04-28 12:33:20.5", "2025-04-28T12:33:20.500"),
        ("2025-04-28T12:33:20+02:00", "2025-04-28T12:33:20.000+02:00"),
        ("20250428T123320Z", "2025-04-28T12:33:20.000+00:00"),
        ("28-Apr-2025 11:00:00", "2025-04-28T11:00:00.000"),
        ("28/04/25 12:33:20,25", "2025-04-28T12:33:20.250"),
        ("4/28/2025 12:33:20 AM", "2025-04-28T00:33:20.000"),
        ("01.02.2024 10:00", "2024-02-01T10:00:00.000"),
        ("1745843600.5", "2025-04-28T12:33:20.500+00:00"),
        ("1745843600500", "2025-04-28T12:33:20.500+00:00"),
        ("2.5", "1970-01-01T00:00:02.500"),
    ],
)
def test_times_keep_their_own_clock(tmp_path, cell, iso):
    time_s, clock = read_times(table_of(tmp_path, f"t;v\n{cell};1\n"), 0)
    assert clock.iso(time_s[0]) == iso


def test_day_and_month_are_never_guessed(tmp_path):
    table = table_of(tmp_path, "t,v\n01/02/2024 10:00,1\n")
    with pytest.raises(InputError, match=r":2: .*--date-order"):
        read_times(table, 0)
    time_s, clock = read_times(table, 0, order="mdy")
    assert clock.iso(time_s[0]).startswith("2024-01-02")
    time_s, clock = read_times(table_of(tmp_path, "t,v\n12/02/2024 23:59,1\n13/02/2024 00:00,1\n"), 0)
    assert clock.iso(time_s[0]).startswith("2024-02-12")


@settings(max_examples=400, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from([*'0129,;.:/-"# \t\n−eT', "2025-04-28 ", "12:33", "Apr", "sep="]), max_size=30)
)
def test_any_text_gives_values_or_a_message(tmp_path_factory, pieces):
    for header in ("", "t,v\n"):
        with contextlib.suppress(InputError):
            table = table_of(tmp_path_factory.getbasetemp(), header + "".join(pieces))
            with contextlib.suppress(InputError):
                assert len(table.numbers(-1)) == len(table)
            assert len(read_times(table, 0)[0]) == len(table)
