from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stromata import InputError, read_table
from support import real_data

COLUMNS = {"Day": "days", "R": "mm", "ϕ": "number"}
CLEAN = "Day,R (µm),ϕ\n3,185.5,0.25\n3,1190,0.5\n7,255.25,0.75\n"
EXPECTED = {"Day": [3, 3, 7], "R": [0.1855, 1.19, 0.25525], "ϕ": [0.25, 0.5, 0.75]}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(data, columns=COLUMNS, **options):
    Path("table.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_table("table.csv", columns, **options)


def assert_expected(table):
    assert table.keys() == EXPECTED.keys()
    for name, values in EXPECTED.items():
        np.testing.assert_allclose(table[name], values)


SAME = {
    "clean": CLEAN,
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "semicolons and decimal commas": EUROPEAN,
    "grouped thousands": EUROPEAN.replace("1190", "1.190"),
    "spaced thousands": EUROPEAN.replace("1190", "1\N{NARROW NO-BREAK SPACE}190,0"),
    "quoted decimal commas": 'Day,R (µm),ϕ\n3,"185,5","0,25"\n3,1190,"0,5"\n7,"255,25","0,75"\n',
    "Excel's hint": "sep=;\n" + EUROPEAN,
    "titles and blanks": "Spheroids, line 983b\n\n,,\n" + CLEAN.replace("0.5\n", "0.5\n\n,,\n") + "\n\n",
    "case and twins": CLEAN.replace("Day,R (µm),ϕ", " DAY , r [μM] ,Φ"),
    "suffix units": CLEAN.replace("R (µm)", "r_um"),
    "row of units": CLEAN.replace("Day,R (µm),ϕ", "Day,R,ϕ\n,µm,"),
    "hours and mm": "Day (h),R/mm,ϕ\n72,0.1855,.25\n72,1.19e0,.5\n168,0.25525,.75",
    "repeated header": CLEAN.replace("0.5\n", "0.5\nDay,R (µm),ϕ\n"),
    "other columns and order": 'note,ϕ,R (µm),Day,\nok,0.25,185.5,3,\n,0.5,1190,3,\n"a, b",0.75,255.25,7,\n',
}


@pytest.mark.parametrize("name", SAME)
def test_a_table_reads_the_same_however_it_was_saved(name, caplog):
    assert_expected(read(SAME[name]))
    assert not caplog.text


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=8), st.sampled_from([",.", ";,", "\t,", "\t.", "|."]))
def test_any_numbers_survive(tmp_path_factory, values, marks):
    path = tmp_path_factory.mktemp("table") / "table.csv"
    path.write_text(f"a{marks[0]}b\n" + "".join(f"{value!r}{marks[0]}0.5\n".replace(".", marks[1]) for value in values))
    assert read_table(path, {"a": "number"})["a"].tolist() == values


def test_rows_without_a_value_are_dropped_and_counted(caplog):
    assert_expected(read(CLEAN + "8,NaN,0.1\n9,#N/A,\n,3,1\nmeasured by hand\n"))
    assert "dropped 4 of 7 rows" in caplog.text
    assert "line 5, 6, 7, 8" in caplog.text
    assert np.isnan(read(CLEAN + "8,NaN,0.1\n", may_be_empty=["R", "ϕ"])["R"][3])


def test_a_code_page_needs_naming_only_where_it_matters():
    assert read("Day;R (µm)\n3;185,5\n".encode("cp1252"), {"R": "mm"})["R"] == pytest.approx(0.1855)
    greek = "Day,η\n3,0.5\n".encode("cp1253")
    with pytest.raises(InputError, match="unreadable"):
        read(greek, {"η": "number"})
    assert read(greek, {"η": "number"}, encoding="cp1253")["η"] == 0.5


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for name in sheets:
        sheet = book.create_sheet(name)
        for row in (
            ["Title"],
            [],
            [None, "Day", "R (µm)", "ϕ"],
            [None, 3, 185.5, 0.25],
            [None, "3", "1190", 0.5],
            [None, 7, 255.25, "0,75"],
        ):
            sheet.append(row)
    book.save("book.xlsx")
    return "book.xlsx"


def test_a_workbook_is_searched_for_its_table():
    assert_expected(read_table(workbook("data"), COLUMNS))
    with pytest.raises(InputError, match="set sheet"):
        read_table(workbook("one", "two"), COLUMNS)
    assert_expected(read_table("book.xlsx", COLUMNS, sheet="TWO"))
    Path("book.xlsx").write_bytes(Path("book.xlsx").read_bytes()[:900])
    with pytest.raises(InputError, match="cut short"):
        read_table("book.xlsx", COLUMNS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (CLEAN[:14], "no row with values"),
        (CLEAN.replace("ϕ", "phi"), "no column 'ϕ'; the likeliest header, line 1, has: Day, R"),
        (CLEAN.replace(" (µm)", ""), "column 'R' has no unit"),
        (CLEAN.replace("µm", "px"), "is in 'px'"),
        (CLEAN.replace("1190", "about 9"), r"line 3, column 'R \(µm\)': 'about 9' is not a number"),
        (CLEAN.replace("1190", "inf"), "line 3.*not a number"),
        (CLEAN.replace("185.5", "185,5"), "line 2: has 4 fields, and the header 3"),
        (EUROPEAN.replace("0,5", "0.5"), "mixes decimal marks: line 2 has 185,5 and line 3 has 0.5"),
        ("Day;R (µm);ϕ\n3;1,190;1\n", "line 2: 1,190 could be a decimal or a number of thousands"),
        (CLEAN.replace("ϕ", "ϕ,r (mm)"), "line 1: columns 2 and 4 are both 'R'"),
        (CLEAN.replace("185.5", '"185.5'), "never closed"),
        ("Day\n" * 1_100_000, "more than 1,000,000 lines"),
    ],
    ids=lambda value: value[-25:],
)
def test_an_ambiguous_or_broken_table_names_the_line_and_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_names_that_differ_by_a_letter_stay_apart():
    table = read("Days,s,R,Rs\n1,2,3,4\n", {"day": "days", "s": "number", "r": "number", "rs": "number"})
    assert {name: values[0] for name, values in table.items()} == {"day": 1, "s": 2, "r": 3, "rs": 4}


def test_options_settle_what_is_in_doubt():
    assert read("Day;R;ϕ\n3;1,190;1\n", units={"R": "mm"}, decimal=",")["R"] == 1.19
    assert read(CLEAN, where={"day": 3})["ϕ"].tolist() == [0.25, 0.5]
    with pytest.raises(InputError, match="no row has day = 4; it has: 3, 7"):
        read(CLEAN, where={"day": 4})
    with pytest.raises(InputError, match="by its header, not in 'mm'"):
        read(CLEAN, units={"R": "mm"})


def test_the_real_tables(caplog):
    incucyte = read_table(real_data("spheroid-radii/incucyte_983b.csv"), {"day": "days", "r": "mm"}, units={"r": "um"})
    assert len(incucyte["r"]) == 7367 - 780
    assert "dropped 780 of 7,367" in caplog.text
    confocal = read_table(
        real_data("spheroid-radii/confocal_983b.csv"), {"φ": "number"}, where={"InitialCondition": 5000}
    )
    assert len(confocal["φ"]) == 159
