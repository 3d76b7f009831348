"""Winds as weather services and anemometers save them. The numbers are made up."""

import shlex

import numpy as np
import pytest

from steering import InputError
from steering.files.tables.roses import site_rose
from steering.files.tables.winds import read_winds

MAST = "sensor=[{name = 'mast', at = [3, 4]}]"
EPW_HEAD = (
    "LOCATION,Nowhere,-,NLD,TMYx,000000,52.0,5.0,1.0,2.0\nDESIGN CONDITIONS,0\n"
    "TYPICAL/EXTREME PERIODS,0\nGROUND TEMPERATURES,0\nHOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0\n"
    "COMMENTS 1,\nCOMMENTS 2,\nDATA PERIODS,1,1,Data,Sunday,1/ 1,12/31\n"
)


def hourly(header, cells, title=""):
    return f"{title}{header}\n" + "".join(f"2024-05-14 1{h}:00,{cells}\n" for h in range(3))


# Each has three hourly winds of 5 m/s from 240°.
FILES = {
    "airport": hourly("valid,tmpf,drct,sknt,gust", "55,240.00,9.72,M"),
    "airport with dashes for units": hourly("valid,drct,sknt\n,-,-", "240,9.72"),
    "airport in mph": hourly("valid,drct,sped", "240,11.185"),
    "a table about the place above": hourly(
        "time,wind_speed_100m (km/h),wind_speed_10m (km/h),wind_direction_10m (°),wind_gusts_10m",
        "30,18,240,40",
        "latitude,longitude,elevation,date,name\n52,5,3,2024-05-14,a\n\n",
    ),
    "a station's prefix": hourly("Time,WS Wind Speed,WS Wind Direction,WS Temperature", "5,240,9"),
    "a glued unit": hourly(
        "Zeitstempel,WindSpeedMPH,WindSpeedGustMPH,WindDirDegrees", "11.185,20,240"
    ),
    "a unit in the middle": hourly("time,Wind speed (km/h) avg,10 min wind direction", "18,240"),
    "wide brackets": hourly("time,wind_speed_10m\uff08km/h\uff09,wd", "18,240"),
    "a time in parts": "-BEGIN HEADER-\nWS10M Wind Speed at 10 Meters (m/s)\n-END HEADER-\n"
    "YEAR,MO,DY,HR,WS10M,WD10M\n2024,2,29,23,5,240\n2024,3,1,0,5,240\n2024,3,1,1,5,240\n",
    "a buoy": "#YY  MM DD hh mm WDIR WSPD GST\n#yr  mo dy hr mn degT m/s  m/s\n"
    + "".join(f"2024 05 14 0{h} 50 240  5.0  7.0\n" for h in range(3)),
    "sonic": hourly("time,S,D,U,V,W", "5,240,2.5,-4.33,0"),
    "toa5": '"TOA5","Mast","CR300","1","CR300.Std.10","CPU:met.CR300","1","Hourly"\n'
    '"TIMESTAMP","RECORD","WS_ms_Max","wnd_spd_Avg","wnd_dir_compass","WindDir_SD1_WVT"\n'
    '"TS","RN","m/s","m/s","degrees","degrees"\n"","","Max","Avg","WVc","WVc"\n'
    + "".join(f'"2024-05-14 1{h}:00:00",{h},9,5,240,12\n' for h in range(3)),
    "epw": EPW_HEAD
    + "".join(
        f"1999,12,{day},{hour},0,?9?9,{'1,' * 14}240,5.0,{'9,' * 12}0\n"
        for day, hour in [(30, 23), (30, 24), (31, 1)]
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_of_winds_needs_no_options(write, mission, name):
    path = write("winds.txt", FILES[name])
    file = read_winds(path, mission("columns.wind_offset=0"))
    np.testing.assert_allclose(file.wind, [[5, 240]] * 3, rtol=1e-3)
    assert (file.time.tolist(), file.warnings, file.left_out) == ([0, 3600, 7200], [], {})
    assert site_rose(mission(f"design.wind={path}")).mean_speed == pytest.approx(5, rel=1e-3)


@pytest.fixture
def winds(write, mission):
    def read(content, *keys):
        return read_winds(write("winds.csv", content), mission("columns.wind_offset=0", *keys))

    return read


def pasted(warning):
    return shlex.split("--set" + warning.partition("--set")[2])[1::2]


def test_a_header_gives_the_height(winds):
    assert winds(hourly("time,wind_speed_80m,wind_direction_80m", "5,240")).place[0, 2] == 80


@pytest.mark.parametrize("header", ["spd_kn", "FFkts", "vitesse (knots)"])
def test_a_named_column_keeps_the_unit_in_its_header(winds, header):
    file = winds(hourly(f"time,{header},wd", "10,240"), f"columns.wind_speed={header}")
    assert (file.wind[0, 0], file.warnings) == (pytest.approx(5.144, abs=1e-3), [])


@pytest.mark.parametrize(
    ("header", "speed", "keys"), [("vent", 10, ["columns.wind_speed=vent"]), ("ws", 30, [])]
)
def test_a_speed_whose_unit_is_in_doubt_is_named_with_the_cure(winds, header, speed, keys):
    content = hourly(f"time,{header},wd", f"{speed},240")
    [warning] = winds(content, *keys).warnings
    file = winds(content, *pasted(warning))
    assert (file.wind[0, 0], file.warnings) == (pytest.approx(speed * 1852 / 3600), [])


def test_a_key_does_not_overrule_the_unit_that_a_header_states(winds):
    with pytest.raises(InputError, match=r"but the file has 'ws \[mph\]'"):
        winds(hourly("time,ws [mph],wd", "10,240"), "columns.wind_speed=ws [kn]")


def test_a_remark_gives_the_unit_of_speed(winds):
    file = winds(hourly("time,ws,wd", "18,240", "# Wind speed in km/h\n"))
    assert file.wind[0, 0] == pytest.approx(5)


def test_parts_that_disagree_with_the_direction_are_named(load, winds):
    content = "time,CH4,D,U,V\n0,2,270,0,-4\n1,2,270,0,-4\n"
    assert "differ by 90° from 'D'" in load(content, MAST, "wind.model=readings").warnings[0]
    assert not winds("time,D,U,V\n0,270,4,0\n").warnings
    keys = "columns.wind_east=-V", "columns.wind_north=U"
    file = winds(content, *keys)
    assert (file.wind[0].tolist(), file.warnings) == ([4, 270], [])


def test_a_sonics_axes_are_a_doubt(winds):
    assert "axes of its own" in winds("time,u,v,w\n0,4,0,0\n").warnings[0]


def test_parts_named_for_north_and_east_may_point_either_way(winds):
    content = "time,WIND_N,WIND_E\n0,0,4\n"
    file = winds(content)
    assert file.wind[0].tolist() == [4, 270]
    assert winds(content, *pasted(file.warnings[0])).wind[0].tolist() == [4, 90]


def test_a_picarro_on_a_car_has_a_head_wind_where_its_anemometer_shows_one(load, shared):
    """In the first rows the car drives towards 62°, and the air meets it 2 m/s faster than that."""
    log = (shared / "field" / "car_picarro_ch4.dat").read_bytes()
    file = load(log, "readings.gas=methane", "wind.model=readings", frame=None)
    assert file.batch.wind[:8, 1] == pytest.approx(62, abs=20)


def test_a_series_without_winds_says_which_keys_name_them(write, mission):
    path = write("winds.csv", hourly("time,a,b", "5,240"))
    with pytest.raises(InputError, match=r"'a', 'b'.*columns\.wind_speed=NAME"):
        site_rose(mission(f"design.wind={path}"))
