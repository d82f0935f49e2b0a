"""Feeders from a CSV file or workbook."""

import zipfile

import openpyxl
import pytest

from controller.settings import load_scheme
from controller.settings.checks import warnings
from tests.controller.settings.valley import NORTH, write_scheme
from userfiles.errors import InputError

HEAD = NORTH.partition("feeders:")[0]
TYPED = """feeders:
  - {name: São João, zone: z1, outstation: rtu, trip_index: 1, status_index: 1, mw: 1200.5}
  - {name: "007", zone: z1, outstation: rtu, trip_index: 2, status_index: 2, mw: 6, protected: true,
     live_mw: {index: 4}}
"""
HEADER = "name,zone,outstation,trip_index,status_index,mw,protected,live_mw.index"
LIST = f"{HEADER}\nSão João,z1,rtu,1,1,1200.5,,\n007,z1,rtu,2,2,6,true,4\n"
ROWS = [
    HEADER.split(","),
    ["São João", "z1", "rtu", 1, 1, 1200.5],
    ["007", "z1", "rtu", 2.0, "2", 6, True, 4],
]


def loaded(folder, name):
    return load_scheme(write_scheme(folder, north=f"{HEAD}feeders: ../{name}\n"))


def from_csv(folder, text, encoding="utf-8"):
    (folder / "f.csv").write_bytes(text.encode(encoding))
    return loaded(folder, "f.csv")


def book_of(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def from_book(folder, book, sheet=""):
    book.save(folder / "f.xlsx")
    return loaded(folder, f"f.xlsx{sheet}")


@pytest.fixture(scope="module")
def typed(tmp_path_factory):
    return load_scheme(write_scheme(tmp_path_factory.mktemp("typed"), north=HEAD + TYPED)).feeders


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        LIST,
        "Feeders of North\n\n" + LIST + ",,,,,,,\nTotal,,,,,1206.5,,\n",
        "Name;Zone;Outstation;Trip index;Status index;MW;Protected?;Live MW index\r\n"
        "São\xa0João;z1;rtu;1;1;1.200,5;no;-\r\n007;z1;rtu;0x2;2,0;6;x;4\r\n",
        ",,,,,,,live_mw\n" + LIST.replace("live_mw.", ""),
    ],
)
def test_a_list_gives_the_same_feeders_as_yaml(tmp_path, typed, text, encoding):
    assert from_csv(tmp_path, text, encoding).feeders == typed


def test_a_workbook_with_notes_merged_cells_and_padded_numbers(tmp_path, typed):
    book = book_of(Notes=[["Checked", 2024]], North=[[], *([None, *row] for row in ROWS)], Old=ROWS)
    book["Old"].sheet_state = "hidden"
    book["North"].merge_cells("C3:C4")
    book["North"]["B4"], book["North"]["B4"].number_format = 7, "000"
    assert from_book(tmp_path, book).feeders == typed


def test_of_two_lists_one_must_be_named(tmp_path, typed):
    book = book_of(South=ROWS[:2], North=ROWS)
    with pytest.raises(InputError, match=r"'South', 'North'; name one, as in f.xlsx#SHEET"):
        from_book(tmp_path, book)
    assert from_book(tmp_path, book, "#North").feeders == typed


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",6,", ",six,", r"f.csv:3: mw \(row 3, column F\): 'six' is not a number$"),
        (",6,", ",,", r"f.csv:3: mw \(row 3, column F\): is required"),
        ("true", "#REF!", r"protected \(row 3, column G\): '#REF!' is a spreadsheet's error[^\n]*$"),
        ("true", "maybe", r"protected \(row 3, column G\): must be true or false"),
        ("true,4", "true,4.5", r"live_mw.index \(row 3, column H\): must be"),
        ("rtu,2", "rtu,1", r"trip_index \(row 3, column D\): duplicate point 1; .* at f.csv:2"),
        ("rtu,2", "rut,2", r"outstation \(row 3, column C\): no outstation"),
        ("protected", "protcted", r"f.csv:1: protcted \(row 1, column G\): .*did you mean 'protected'"),
        (",mw,", ",MW (kW),", "mw is not in kW"),
        (",mw,", ",Peak,", "has no column 'mw'"),
        ("protected", "Zone", "repeats column B"),
        ("live_mw.index", "live_mw", "live_mw.source, "),
    ],
)
def test_mistakes_are_named_by_row_and_column(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        from_csv(tmp_path, LIST.replace(old, new))


def test_what_cannot_be_known_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"row 2, column F.*thousands separator"):
        from_csv(tmp_path, LIST.replace(",", ";").replace("1200.5", "1,200"))
    with pytest.raises(InputError, match="save it as CSV UTF-8"):
        from_csv(tmp_path, LIST.replace("São João", "Южная"), "cp1251")
    with pytest.raises(InputError, match=r"sheet 'A', row 2, column G.*no saved result"):
        from_book(tmp_path, book_of(A=[ROWS[0], [*ROWS[1], "=F2>5"]]))
    with pytest.raises(InputError, match=r"gone.csv: cannot be read"):
        loaded(tmp_path, "gone.csv")


def test_damaged_and_oversized_workbooks_get_a_message(tmp_path):
    path = tmp_path / "f.xlsx"
    book_of(A=ROWS).save(path)
    whole = path.read_bytes()
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", bytes(11_000_000))
    for data, message in (
        (path.read_bytes(), "limit of 10 MB"),
        (whole[:-200], "is damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "save it as .xlsx"),
    ):
        path.write_bytes(data)
        with pytest.raises(InputError, match=message):
            loaded(tmp_path, "f.xlsx")


def test_the_users_own_columns_are_passed_over_with_a_warning(tmp_path, typed):
    scheme = from_csv(tmp_path, LIST.replace("\n", ",Remark\n"))
    assert scheme.feeders == typed
    assert "f.csv has columns that are no feeder's key: 'Remark'" in warnings(scheme)


def test_the_digest_follows_the_lists_values(tmp_path):
    digest = from_csv(tmp_path, LIST).digest
    assert from_csv(tmp_path, LIST.replace(",", "\t"), "utf-16").digest == digest
    assert from_csv(tmp_path, LIST.replace("true", "false")).digest != digest
