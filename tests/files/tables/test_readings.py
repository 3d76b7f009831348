import re
import shlex
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from steering import load_mission
from steering.errors import InputError
from steering.files.tables import table
from steering.files.tables.candidates import read_candidates
from steering.files.tables.reader import read_readings
from steering.mission.column_keys import ColumnKeys
from steering.results.pages.run_folder import write_readings
from steering.sensors.batch import Batch
from steering.site.frame import Frame

FRAME = Frame(46.0, 7.0)
HEADER = ["time", "sensor", "x", "y", "value"]
ROWS = [
    (0.0, "mât", 10.5, -10.25, 0.125),
    (30.0, "mât", 10.5, -10.25, -0.003),
    (60.0, "uav", -12.5, 11.5, 1234.5),
    (90.0, "uav", -14.5, 12.5, 0.75),
]


def text(header=HEADER, rows=ROWS, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in [header, *rows])


def timed(*times, header="time"):
    rows = [(time, *row[1:]) for time, row in zip(times, ROWS, strict=True)]
    return text([header, *HEADER[1:]], rows)


def stamped(form, start=datetime(2024, 5, 14, 23, 59, 15), header="time"):
    return timed(*(f"{start + timedelta(seconds=row[0]):{form}}" for row in ROWS), header=header)


def in_degrees(header=("lat", "lon")):
    rows = [(t, name, *FRAME.to_geographic(x, y), value) for t, name, x, y, value in ROWS]
    return text(["time", "sensor", *header, "value"], rows)


CLEAN = text()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("relevés")
    (folder / "mission.toml").write_text("site = {size = [100, 100]}\nrelease = {kind = 'steady'}")

    def read(content, *keys, frame=FRAME):
        path = folder / "données.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_readings(path, load_mission(folder / "mission.toml", keys), frame)

    return read


def assert_clean(batch):
    times, names, *numbers = zip(*ROWS, strict=True)
    assert tuple(batch.names[index] for index in batch.sensor) == names
    np.testing.assert_allclose(batch.time, times, atol=1e-3)
    np.testing.assert_allclose([batch.x, batch.y, batch.value], numbers, atol=1e-6)


SAME = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "no last newline": CLEAN.rstrip(),
    "decimal commas": text(separator=";").replace(".", ","),
    "thousands": text(separator=";").replace(".", ",").replace("1234", "1.234"),
    "tabs": text(separator="\t"),
    "spaces": text(separator=" "),
    "padded": text(["time / s", "sensor", "x (m)", "y (m)", "CH4 [ppm]"], separator="    "),
    "quoted": re.sub(r"[^,\n]+", lambda cell: f'"{cell[0]}"', CLEAN),
    "title": "Survey of 14 May, site x\n# time is in s, value in ppm\n\n" + CLEAN,
    "sep line": "sep=,\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "fenced": f"```csv\n{CLEAN}```\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "row of units": text(rows=[("s", "", "m", "m", "ppm"), *ROWS]),
    "case and order": text([h.upper() for h in HEADER[::-1]], [row[::-1] for row in ROWS]),
    "synonyms": text(["Elapsed [s]", "Station", "Easting", "northing_m", "Methane (ppb)"]),
    "extra columns": text([*HEADER, "temp", "note"], [(*row, 20, '"a, b"') for row in ROWS]),
    "line break in a note": text([*HEADER, "note"], [(*row, '"a\nb"') for row in ROWS]),
    "unsorted": text(rows=ROWS[::-1]),
    "minus signs": CLEAN.replace("-10.25", "−10.25").replace("-12.5", "(12.5)"),
    "full-width": CLEAN.replace("0.75", "０．７５"),
    "degrees": in_degrees(["Latitude [deg]", "GPS_LONG"]),
    "minutes": timed(0, 0.5, 1, 1.5, header="time [min]"),
    "iso": stamped("%Y-%m-%dT%H:%M:%SZ"),
    "zones": timed(*(f"2024-05-14T{t}" for t in ["10:00Z", "12:00:30+02", "10:01Z", "10:01:30Z"])),
    "epoch": timed(*(1715680800 + row[0] for row in ROWS)),
    "epoch ms": timed(*(1715680800000 + 1000 * int(row[0]) for row in ROWS)),
    "date and time": stamped("%Y-%m-%d,%H:%M:%S", header="Date,Time"),
    "day first": stamped("%d/%m/%Y %H:%M:%S"),
    "month first": stamped("%m/%d/%Y %I:%M:%S %p"),
    "named month": stamped("%d %b %Y %H:%M:%S"),
    "past midnight": stamped("%H:%M:%S"),
}


@pytest.mark.parametrize("form", SAME)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, form):
    file = read(SAME[form])
    assert_clean(file.batch)
    assert not file.left_out


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("120,uav,1,2,\n", "no value"),
        ("120,uav,1,2,NaN\n", "no value"),
        ("120,uav,1,2,-9999\n", "no value"),
        ("120,uav,1,2,#DIV/0!\n", "the value is not a number"),
        ("120,uav,,2,1\n", "no place"),
        (",uav,1,2,1\n", "no time"),
        ("120,uav,1", "cut off"),
        ("120,uav,1,2,3,4\n", "too few or too many cells"),
        ("time,sensor,x,y,value\n", "a repeated header"),
        ("Total,,1,2,3\n", "a total"),
        ("-5,uav,1,2,3\n", "before readings.start"),
        ("500,uav,1,2,3\n", "after readings.end"),
    ],
)
def test_a_row_that_is_left_out_is_counted_with_its_reason(read, line, reason):
    file = read(CLEAN + line, "readings.start=0", "readings.end=200")
    assert_clean(file.batch)
    assert file.left_out == {reason: 1}


def test_a_gps_fix_of_zero_is_left_out(read):
    file = read(in_degrees() + "120,uav,0,0.0,1\n")
    assert_clean(file.batch)
    assert file.left_out == {"no GPS fix (0, 0)": 1}


def test_a_number_that_the_end_of_the_file_cuts_short_is_left_out(read):
    rows = [(time, "a", 1, 2, "1.25e-03") for time in range(10)]
    file = read(text(rows=rows) + "10,a,1,2,1.2")
    assert file.left_out == {"cut off": 1}


TWO_INLETS = text([*HEADER[:4], "CH4 $(it's)", "CH4 south"], [(*row, 4) for row in ROWS])
DOUBTS = {
    "more than one column could be the gas": TWO_INLETS,
    "day or the month first": stamped("%d/%m/%Y %H:%M:%S", datetime(2024, 5, 4, 23, 59, 15)),
    "look swapped": in_degrees(["lon", "lat"]),
    "look like degrees": in_degrees(["y", "x"]),
}


@pytest.mark.parametrize("cause", DOUBTS)
def test_a_doubt_stops_with_an_option_that_settles_it(read, cause):
    with pytest.raises(InputError, match=cause) as error:
        read(DOUBTS[cause])
    options = "--set" + str(error.value).partition("--set")[2].split(" or ")[0]
    assert_clean(read(DOUBTS[cause], *shlex.split(options)[1::2]).batch)


def test_a_comma_that_could_group_thousands_is_a_doubt(read):
    content = "time\tx\ty\tvalue\n0\t1\t2\t1,234\n"
    with pytest.raises(InputError, match=r"columns\.decimal"):
        read(content)
    assert [read(content, f"columns.decimal={m}").batch.value[0] for m in ",."] == [1.234, 1234]


def test_dates_that_lost_their_format_are_a_doubt(read):
    content = timed(*(45426.4375 + row[0] / 86400 for row in ROWS))
    with pytest.raises(InputError, match=r"columns\.time_unit=d"):
        read(content)
    file = read(content, "columns.time_unit=d")
    assert_clean(file.batch)
    assert file.time_zero == "2024-05-14 10:30:00"


def test_another_code_page_is_noticed_and_can_be_named(read):
    content = CLEAN.replace("mât", "мачта").encode("cp1251")
    assert "columns.encoding" in read(content).warnings[0]
    file = read(content, "columns.encoding=cp1251")
    assert (file.batch.names, file.warnings) == (("uav", "мачта"), [])


def test_time_zero_places_the_release_on_the_clock(read):
    file = read(SAME["date and time"], "columns.time_zero=2024-05-14 23:59:00")
    assert file.batch.time.tolist() == [15, 45, 75, 105]


def test_the_columns_and_the_unit_are_reported(read):
    file = read(SAME["synonyms"])
    assert (file.columns["value"], file.columns["x"], file.unit) == (
        "Methane (ppb)",
        "Easting",
        "ppb",
    )


def test_without_a_sensor_column_places_that_come_back_are_sensors(read):
    rows = [(time, x, 0, 1.0) for time in range(5) for x in (1, 2, 10.5 + time)]
    batch = read(text(["t", "x", "y", "c"], rows)).batch
    assert [batch.names[index] for index in batch.sensor[:3]] == ["sensor", "sensor1", "sensor2"]


def test_without_places_the_missions_sensors_give_them(read):
    file = read("time,sensor,value\n0,a,1\n0,b,2\n", "sensor=[{name = 'a', at = [3, 4]}]")
    assert (file.batch.places.tolist(), file.left_out.total()) == ([[3, 4]], 1)


@pytest.mark.parametrize(
    ("header", "cells"),
    [("wind_speed,wind_from_deg", "5,270"), ("WS (km/h),Wind dir", "18,W"), ("u,v", "5,0")],
)
def test_wind_becomes_a_speed_and_where_it_comes_from(read, header, cells):
    file = read(f"x,y,value,{header}\n1,2,3,{cells}\n", "wind.model=readings")
    np.testing.assert_allclose(file.batch.wind, [[5, 270]])


@pytest.mark.parametrize(
    ("content", "key", "cause"),
    [
        ("", "name=a", "empty"),
        ("1,2,3\n4,5,6\n", "name=a", "no header"),
        (text(rows=[]), "name=a", "no rows"),
        (CLEAN.replace("value", "temp"), "name=a", "columns.value=NAME"),
        (CLEAN.replace(".", ","), "name=a", "Decimal commas need semicolons"),
        (CLEAN.replace("x,", "x [furlong],"), "name=a", "write m or km or ft"),
        (CLEAN, "wind.model=readings", "columns.wind_speed=NAME"),
        (CLEAN, "columns.value=CH4", "The headers are 'time'"),
        (CLEAN, "columns.encoding=hex", "code page"),
        (CLEAN, "readings.start=100", "4: before readings.start"),
        (SAME["synonyms"], "readings.unit=a.u.", "is in ppb"),
        ("x,y,value\n645000,3100000,1\n", "name=a", "UTM"),
        ("lat,lon,value\n10,20,1\n", "name=a", "far from site.center"),
        ("x,y,value" + ",a" * 1000 + "\n1,2,3\n", "name=a", "more columns than the limit"),
        (CLEAN + "1" * 200_000, "name=a", "a line is longer"),
    ],
    ids=lambda value: value[:20],
)
def test_a_file_that_cannot_be_read_names_the_cause(read, content, key, cause):
    with pytest.raises(InputError, match=cause):
        read(content, key)


def test_too_many_rows_are_refused(read):
    with pytest.raises(InputError, match="limit of 5,000,000"):
        read(CLEAN + "\n" * (table.MAX_ROWS + 1000))


def test_rows_and_line_numbers_survive_the_chunks(read, monkeypatch):
    monkeypatch.setattr("steering.files.tables.rows._CHUNK", 200)
    file = read(text(rows=[(time, "a", 1, 2, time) for time in range(500)]))
    assert file.batch.value.tolist() == list(range(500))


@given(
    st.lists(st.floats(-1e4, 1e4).filter(lambda v: v > -990), min_size=1, max_size=5),
    st.sampled_from(["=1+1", "'a", "@b", "#1", 'c,"d"', "-e", "7", "Total", "NaN", "mean"]),
)
def test_what_a_run_writes_is_read_back_exactly(read, tmp_path_factory, values, name):
    values, path = np.array(values), tmp_path_factory.getbasetemp() / "written.csv"
    times = np.arange(len(values)) / 3
    write_readings(path, Batch(times, np.zeros(len(values), int), values, -values, values, (name,)))
    assert not re.search(r',"?[=@]', path.read_text())
    batch = read(path.read_bytes()).batch
    assert batch.names == (name,)
    np.testing.assert_array_equal([batch.time, batch.x, batch.value], [times, values, values])


@given(st.lists(st.sampled_from([*',;\t "\n.-:#(', "1", "12:30", "é", "1e400", "x", "/5/"])))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, pieces):
    for content in "".join(pieces) + CLEAN, CLEAN[:22] + "".join(pieces), CLEAN + "".join(pieces):
        try:
            batch = read(content).batch
        except InputError:
            continue
        assert np.isfinite([batch.time, batch.x, batch.y, batch.value]).all()


def test_the_analysers_log_loads_once_its_gas_is_named(read, shared):
    content = (shared / "field" / "car_picarro_ch4.dat").read_bytes()
    with pytest.raises(InputError, match="'CO2', 'CO2_dry', 'CH4', 'CH4_dry'"):
        read(content, frame=None)
    file = read(content, "columns.value=CH4", frame=None)
    assert file.left_out == {"cut off": 1}
    assert file.batch.time[:2].tolist() == pytest.approx([0, 0.48])
    assert file.batch.value[0] == 1.9979303315
    assert (file.frame.lat, file.frame.lon) == pytest.approx((33.5, -86.797), abs=0.01)


@pytest.mark.parametrize("form", ["utf-16", "decimal commas", "title", "degrees", "padded"])
def test_candidates_are_read_as_readings_are(tmp_path, form):
    content, path = SAME[form], tmp_path / "places.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    np.testing.assert_allclose(read_candidates(path, FRAME), [row[2:4] for row in ROWS], atol=1e-6)


def test_candidates_follow_the_missions_grid_but_not_its_columns(tmp_path):
    (path := tmp_path / "places.csv").write_text("x,y\n155000,463000\n")  # Amersfoort
    keys = ColumnKeys(crs="EPSG:28992", x="East of the readings")
    assert np.abs(read_candidates(path, Frame(52.15517, 5.38721), keys)).max() < 5


def test_candidates_that_are_left_out_are_reported(tmp_path):
    path, said = tmp_path / "places.csv", []
    path.write_text("name,x,y\ngate,1,2\nroof,,3\nTotal,1,5\n")
    assert read_candidates(path, None, progress=said.append).tolist() == [[1, 2]]
    assert "1 left out: a total; 1 left out: no place" in said[0]
