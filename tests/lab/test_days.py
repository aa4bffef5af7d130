from pathlib import Path

import numpy as np
import pytest

from stromata.lab.measuring.days import day_of

DAYS = {
    "s1_Day_3.png": 3,
    "day1.5.tif": 1.5,
    "1_day0_10x.tif": 0,
    "5days_2.tif": 5,
    "U87_d05_10x.tif": 5,
    "wm983b D16.tif": 16,
    "gel_48h.png": 2,
    "t36hr.png": 1.5,
    "after 7 days.png": 7,
    "s1_day_3_10x.png": 3,
    "VID12_D4_1_02d06h00m.tif": 2.25,
    "B3_12h30m.tif": 12.5 / 24,
    "day4/D05.png": 4,
    "72h/s1.png": 3,
    "d6/s1.png": 6,
    "3D_cd44_CH1_pH7_10x.tif": np.nan,
    "today5.png": np.nan,
    "VID12_B4_1_2021y06m10d_12h30m.tif": np.nan,
}


def read(name, *others):
    return day_of(Path(name), Path(name).parts[:-1], [*map(Path, others)])


@pytest.mark.parametrize("name", DAYS)
def test_the_day_in_a_name(name):
    assert read(name) == (pytest.approx(DAYS[name], nan_ok=True), [])


def test_a_well_of_row_d_is_no_day():
    assert np.isnan(read("plate1_D5.png", "plate1_C11.png")[0])
    assert read("plate1_D5.png", "plate1_D7.png")[0] == 5


def test_two_days_in_one_name_are_doubted():
    day, (doubt,) = read("day3_drug_24h.png")
    assert day == 3 and "not from '24h'" in doubt
