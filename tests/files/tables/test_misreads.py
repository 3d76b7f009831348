"""Files that are easy to read wrongly without noticing."""

import pytest

from steering import InputError
from steering.mission.units import wind_speed

METHANE, MAST = "readings.gas=methane", "sensor=[{name = 'mast', at = [3, 4]}]"


def test_a_unit_that_first_appears_late_in_a_long_file_is_converted(load):
    content = "value,unit\n" + "2,ppm\n" * 100_001 + "0.5,vol%\n"
    assert load(content, METHANE, MAST).batch.value.max() == 5000


def test_a_unit_is_converted_among_many_stray_ones(load):
    strays = "".join(f"7,a{n}\n" for n in range(150))
    file = load("value,unit\n" + "2000,ppb\n" * 200 + strays, METHANE, MAST)
    assert (set(file.batch.value), file.left_out) == ({2}, {"an unknown unit": 150})


@pytest.mark.parametrize("other", ["1/cm3", "1", "0-100"])
def test_a_row_of_units_may_hold_a_number(load, other):
    file = load(f"time,CH4,dust\nmin,ppb,{other}\n1,2000,5\n", METHANE, MAST)
    assert (file.batch.time.tolist(), file.batch.value.tolist()) == ([60], [2])


def test_a_first_reading_that_is_a_bound_is_no_row_of_units(load):
    assert load("sensor,value\nmast,<0.1\nmast,2\n", MAST).batch.value.tolist() == [0.1, 2]


@pytest.mark.parametrize("second", ["time,x,y,CH4 [ppb]", "time,y,x,CH4 [ppm]"])
def test_joined_files_whose_headers_differ_are_refused(load, second):
    with pytest.raises(InputError, match="line 3: a second header"):
        load(f"time,x,y,CH4 [ppm]\n0,1,2,2\n{second}\n1,1,2,2000\n2,1,2,2000\n", METHANE)


def test_joined_files_whose_rows_of_units_differ_are_refused(load):
    joined = "time,CH4\ns,ppm\n0,2\ntime,CH4\ns,{}\n1,3\n"
    assert load(joined.format("ppm"), METHANE, MAST).batch.value.tolist() == [2, 3]
    with pytest.raises(InputError, match="line 5: a second row of units has 'ppb'"):
        load(joined.format("ppb"), METHANE, MAST)


def test_the_rows_after_a_signature_are_read(load):
    signature = "-----BEGIN PGP MESSAGE-----\nabcd\n-----END PGP MESSAGE-----\n"
    file = load(f"time,CH4\n0,2\n{signature}time,CH4\n1,3\n{signature}", MAST)
    assert (file.batch.value.tolist(), file.left_out) == ([2, 3], {"a repeated header": 1})


@pytest.mark.parametrize(
    "rows",
    [
        "2024-05-14,10:30 am,1\n2024-05-16,10:30 am,2\n",
        "2024-05-14,,0\n2024-05-14,10:30,1\n2024-05-16,10:30,2\n",
    ],
)
def test_the_date_column_counts_whatever_the_first_time_looks_like(load, rows):
    assert load("date,time,value\n" + rows, MAST).batch.time.tolist() == [0, 2 * 86400]


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [("20240514103059", "20240514103101", 2), ("202405141059", "202405141101", 120)],
)
def test_a_date_and_time_in_digits_alone_is_no_unix_time(load, first, second, seconds):
    file = load(f"time,value\n{first},1\n{second},2\n", MAST)
    assert (file.batch.time.tolist(), file.time_zero[:13]) == ([0, seconds], "2024-05-14 10")


def test_a_time_of_day_without_colons_is_a_doubt(load):
    rows = "".join(f"10{minute}{second:02},1\n" for minute in (30, 31) for second in range(60))
    with pytest.raises(InputError, match="hhmmss"):
        load("time,value\n" + rows, MAST)
    assert load("time [s],value\n" + rows, MAST).batch.time[-1] == 103159
    assert len(load("time,value\n" + "".join(f"{103000 + n},1\n" for n in range(160)), MAST).batch)


def test_seconds_that_start_again_each_day_are_refused(load):
    with pytest.raises(InputError, match=r"line 3: .* starts again"):
        load("date,time,value\n31/05/2024,86399,1\n01/06/2024,0,2\n", MAST)
    newest_first = "date,time,value\n01/06/2024,60,1\n31/05/2024,0,2\n"
    assert load(newest_first, MAST).batch.value.tolist() == [2, 1]


def test_degrees_north_and_east_are_degrees(load):
    batch = load("Latitude (°N),Longitude (°E),value\n52,5,1\n").batch
    assert batch.places[0] == pytest.approx([0, 0], abs=1e-6)


def test_a_unit_of_speed_in_another_script_is_not_dropped():
    with pytest.raises(ValueError, match="not a wind speed"):
        wind_speed("18 км/ч")
