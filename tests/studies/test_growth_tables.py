"""Every table here has a median radius of 0.10, 0.15 and 0.20 mm on days 0, 2 and 4."""

import math
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stromata
from stromata import InputError
from stromata.lab.tables.growth_tables import GrowthTable
from stromata.studies.calibration.calibrating import CalibrationSettings
from stromata.studies.calibration.observations import load_observations
from stromata.studies.designs import load_design
from stromata.studies.folder import Execution

STUDY = 'scenario = "small-tumor"\nvary = {"ecm.density" = {low = 0.1, high = 0.9}}\n[data]\nfile = "%s"\n'
BODY = "0,90,100,104\n2,120,150,160\n4,199,200,230\n"
TWO_GROUPS = "0,90,100,104,1,2,3\n2,120,150,160,4,5,6\n4,199,200,230,7,8,9\n"
BY_DAY = "C,1,90,120,199\nC,2,100,150,200\nC,3,104,160,230\n"
LONG = "0,90\n,100\n,104\n2,120\n,150\n,160\n4,199\n,200\n,230\n"
R, CONTROL = 'columns = {outer_radius_mm = "R"}\n', 'columns = {outer_radius_mm = "Control"}\n'
WELLS, DAILY = 'replicates = {outer_radius_mm = ["A1", "A2", "A3"]}\n', 'column_a_day = "outer_radius_mm"\n'
UM = 'units = {outer_radius_mm = "um"}\n'


def observed(table, keys, name="lab.csv"):
    if table is not None:
        Path(name).write_text(table, encoding="utf-8")
    Path("fit.toml").write_text(STUDY % name + keys, encoding="utf-8")
    return load_observations(load_design("fit.toml", CalibrationSettings, None, None, Execution(), ("data",)))


def assert_right(data, replicates=3):
    assert data.medians["day"].tolist() == [0, 2, 4]
    assert data.medians["value"] == pytest.approx([0.1, 0.15, 0.2])
    assert data.medians["replicates"].tolist() == [replicates] * 3


LAYOUTS = {
    "repeated title": ("Day,R (um),R (um),R (um)\n" + BODY, R),
    "as pandas saves it": ("Day,R (um),R (um).1,R (um).2\n" + BODY, R),
    "merged title": ("Day,Control,,,Drug,,\n" + TWO_GROUPS, CONTROL + 'units = {Control = "um"}'),
    "merged, with a unit": ("Plate 7\n\nDay,Control (µm),,,Drug (µm),,\n" + TWO_GROUPS, CONTROL),
    "numbers under it": ("Day,Control,,,Drug,,\n,1,2,3,1,2,3\n" + TWO_GROUPS, CONTROL + UM),
    "names and units under it": ("Day,Control,,\n,Rep 1,Rep 2,Rep 3\nd,um,um,um\n" + BODY, CONTROL),
    "groups over the titles": (",Control,,,Drug,,\nDay,1,2,3,1,2,3\n" + TWO_GROUPS, CONTROL + UM),
    "group and title": (",Control,,,Drug,,\nDay,R,R,R,R,R,R\n" + TWO_GROUPS, R.replace("R", "Control R") + UM),
    "lettered replicates": ("Day,Control (um),,\n,B,C,D\n" + BODY, CONTROL),
    "a note over it": ("Well diameter 6 mm\nId,Day,R,R,R\nx," + BODY.replace("\n", "\nx,", 2), R + UM),
    "a note beside it": ("Day,R,R,R,\n" + BODY.replace("\n", ",good\n"), R + UM),
    "wells": ("Day,A1 (um),A2 (um),A3 (um)\n" + BODY, WELLS),
    "wells in two units": ("Day,A1 (um),A2 (mm),A3 (um)\n0,9,.1,104\n2,1,.15,160\n4,1,.2,230\n", WELLS),
    "a column a day": ("Group,Id,0,2,4\n" + BY_DAY + "D,1,1,2,3\n", DAILY + UM + 'where = {Group = "C"}'),
    "named days": ("Plate,2,cells,5000\n\nGroup,Id,Day 0 (µm),d2 (µm),96 h (µm)\n" + BY_DAY, DAILY),
    "hours": (",,Time (h),,\nGroup,Id,0,48,96\n" + BY_DAY, DAILY + UM),
    "stated hours": ("Group,Id,0,48,96\n" + BY_DAY, DAILY + 'units = {day = "hours", outer_radius_mm = "um"}'),
    "summary rows": ("Group,Id,0,2,4\n" + BY_DAY + "Mean,,98,143,210\nSD,,7,21,18\nTotal,,9,9,9\n", DAILY + UM),
    "a group written once": (
        "Group,Id,0,2,4\nD,1,1,2,3\n,2,1,2,3\n" + BY_DAY.replace("\nC", "\n"),
        DAILY + UM + 'where = {Group = "C"}',
    ),
    "days written once": ("Day,R (um)\n" + LONG + "\n,999\n", R),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_replicates_are_read_in_every_layout(layout):
    table, keys = LAYOUTS[layout]
    assert_right(observed(table, keys))


@pytest.mark.parametrize("layout", ["merged, with a unit", "a column a day"])
def test_a_wide_table_reads_alike_with_semicolons_and_decimal_commas(layout):
    table, keys = LAYOUTS[layout]
    Path("lab.csv").write_text(table.replace(",", ";").replace("150", "150,0").replace("\n", "\r\n"), "utf-16")
    assert_right(observed(None, keys))


def test_merged_cells_of_a_workbook_count_for_all_that_they_cover():
    book = openpyxl.Workbook()
    for row in [["Day", "R (µm)"], [0, 90, 100], [None, 104], [2, 120, 150], [4, 199, 200], [2, 160], [4, 230]]:
        book.active.append(row)
    book.active.append([None, 999])
    book.active.merge_cells("A2:A3")
    book.active.merge_cells("B1:C1")
    book.save("lab.xlsx")
    assert_right(observed(None, R, "lab.xlsx"))


@pytest.mark.parametrize(
    ("title", "of_radius", "keys"),
    [
        ("Diameter (µm)", lambda r: 2000 * r, ""),
        ("feret_mm", lambda r: 2 * r, ""),
        ("Size (µm)", lambda r: 2000 * r, 'given_as = {outer_radius_mm = "diameter"}'),
        ("Area (µm²)", lambda r: math.pi * (1000 * r) ** 2, ""),
        ("area_mm2", lambda r: math.pi * r**2, ""),
        ("Area", lambda r: math.pi * (1000 * r) ** 2, 'units = {Area = "um^2"}'),
        ("Volume (mm3)", lambda r: 4 / 3 * math.pi * r**3, ""),
        ("V [nL]", lambda r: 4000 / 3 * math.pi * r**3, ""),
    ],
)
def test_another_size_is_turned_into_a_radius(title, of_radius, keys):
    table = f"Day,{title}\n" + "".join(f"{day},{of_radius(0.1 + day / 40)}\n" for day in (0, 2, 4))
    data = observed(table, R.replace("R", title.replace("_", " ").split()[0]) + keys)
    assert_right(data, 1)
    assert "turned into radii" in data.account


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (LAYOUTS["wells"][0], WELLS.replace("replicates", "columns"), r"product of lengths.*\[data.replicates\]"),
        ("Day,A1,A2,A3\n" + BODY, WELLS.replace("replicates", "columns") + UM, "the region is 3 mm wide"),
        ("Day,R (mm)\n0,100\n2,150\n", R, "reaches 150 mm, and the region is 3 mm wide"),
        ("Day,R (um)\n0,0.1\n2,0.15\n", R, "one site is 0.0158 mm wide"),
        ("Day,N\n0,100\n2,1e7\n", 'columns = {invasive = "N"}', "the region has about"),
        ("Day,R\n0,100\n2,150\n", R, "has no unit"),
        ("Day,R (px)\n0,100\n2,150\n", R, "is in 'px'"),
        ("Day,R (mm)\n0,1\n2,1\n", R + UM, "is in 'mm' by its header"),
        ("Day,R (um)\n0,100\n2,-1\n", R, "negative on day 2"),
        ("Day,R (um)\n0,100\n2,150\n", R + 'given_as = {outer_radius_mm = "area"}', "its unit is not theirs"),
        ("Day,Area (um)\n0,100\n2,150\n", R.replace("R", "Area"), "has the unit of a length"),
        ("Diameters\nDay,A1,A2,A3\n" + BODY, WELLS + UM, "speaks of diameters"),
        ("Day,Control,,\n,Mean,SD,N\n" + BODY, CONTROL + UM, "Mean, SD, N, which do not look like replicates"),
        (LAYOUTS["group and title"][0], R + UM, "are for Control, Drug"),
        ("Group,Control,Control,Drug\nDay,R,R,R\n" + BODY, R + UM, "are for Control, Drug"),
        ("Day,R (control),R (drug)\n2,100,150\n", R + UM, "do not look like replicates"),
        ("Day,R (um),R (mm)\n2,100,0.1\n", R, "do not look like replicates"),
        (",2500,5000,10000\nDay,R,R,R\n" + BODY, R + UM, "do not look like replicates"),
        ("Id,R d0,R d2,Core d0,Core d2\n1,2,3,4,5\n", DAILY + UM, "do not look like replicates"),
        ("Group,Id,0,2,4\n" + BY_DAY, R + UM, "set column_a_day"),
        ("Id,R\na,100\n", DAILY + UM, "no row has days as its titles"),
        (LAYOUTS["wells"][0], WELLS + R, "give each metric once"),
        (LAYOUTS["wells"][0], WELLS + 'given_as = {A1 = "area"}', "is none of the radii in use"),
        (LAYOUTS["wells"][0], WELLS + "measurement_error = {outer_radius_mm = -1}", "negative"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(table, keys, message):
    with pytest.raises(InputError, match=message):
        observed(table, keys)


@given(st.integers(2, 5), st.integers(2, 5), st.randoms())
def test_a_table_and_its_transpose_hold_the_same_values(days, wells, random):
    values = np.array([[random.randint(20, 900) for _ in range(wells)] for _ in range(days)])
    tables = {
        "wide.csv": [["Day", *"R" * wells], *([day, *row] for day, row in enumerate(values))],
        "daily.csv": [["Well", *range(days)], *(["w", *row] for row in values.T)],
    }
    for name, rows in tables.items():
        Path(name).write_text("\n".join(",".join(map(str, row)) for row in rows))
    wide, daily = GrowthTable(Path("wide.csv"), {}).by_title("day", ["R"]), GrowthTable(Path("daily.csv"), {}).by_day()
    assert np.array_equal([each.values for each in wide["R"]], values.T)
    assert np.array_equal([each.values for each in daily], values)


def test_the_error_is_pooled_over_near_days_only():
    table = "Day" + ",R (mm)" * 4 + "\n0,.1,.11,.12,.15\n1,.1,.12,.13,.14\n2,.1,,,\n8,.5,.7,.9,1\n9,.5,.6,.9,1.2\n"
    early = np.var([[0.1, 0.11, 0.12, 0.15], [0.1, 0.12, 0.13, 0.14]], axis=1, ddof=1).mean()
    late = np.var([[0.5, 0.7, 0.9, 1], [0.5, 0.6, 0.9, 1.2]], axis=1, ddof=1).mean()
    assert observed(table, R).medians["error"] ** 2 == pytest.approx([early] * 3 + [late] * 2)


def test_check_takes_a_study_and_says_what_its_table_holds(cli):
    observed(*LAYOUTS["merged title"])
    Path("fit.toml").rename("FIT.TOML")
    status, output, error = cli("check", "FIT.TOML")
    assert status == 0
    assert "valid for `stromata calibrate`: at most 2,000 runs" in output
    assert "Read 3 rows of lab.csv" in output
    assert "3 days from 0 to 4, 3 replicates a day, values 0.09 to 0.23 mm" in output
    assert "untitled columns (3, 4)" in error
    assert "`stromata sensitivity`: 640 runs" in cli("check", "morris-example")[1]
    assert cli("check", "sweep-example", "--set", "run.dayz=3")[0] == 2
    assert "is a study" in cli("run", "FIT.TOML")[2]
    assert not Path("runs").exists()


def test_an_upper_case_ending_names_a_scenario_too(cli):
    Path("MINE.TOML").write_text('extends = "small-tumor"')
    assert "[geometry]" in stromata.describe("MINE.TOML")
    assert "is a scenario" in cli("sweep", "MINE.TOML")[2]
    assert "MINE.TOML" in cli("check", "MINE")[2]
