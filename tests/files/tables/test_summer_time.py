"""Local clocks through a change, as the time zone database has them."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from steering.files.tables.winds import read_winds

MAST = "sensor=[{name = 'mast', at = [3, 4]}]"
CHANGES = {
    "autumn in Berlin": ("Europe/Berlin", datetime(2024, 10, 27, 1, tzinfo=UTC)),
    "spring in Berlin": ("Europe/Berlin", datetime(2024, 3, 31, 1, tzinfo=UTC)),
    "autumn in Denver": ("America/Denver", datetime(2024, 11, 3, 8, tzinfo=UTC)),
    "autumn in Sydney": ("Australia/Sydney", datetime(2024, 4, 6, 16, tzinfo=UTC)),
}


def shown(change, minutes):
    zone, moment = CHANGES[change]
    return f"{(moment + timedelta(minutes=minutes)).astimezone(ZoneInfo(zone)):%F %T}"


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("change", CHANGES)
def test_times_run_on_evenly(load, change, newest_first):
    minutes = range(-25, 90, 5)
    rows = [f"{shown(change, m)},{m}\n" for m in minutes][:: -1 if newest_first else 1]
    file = load("time,value\n" + "".join(rows), MAST)
    assert file.batch.value.tolist() == list(minutes)
    assert file.batch.time.tolist() == [60 * (m + 25) for m in minutes]
    assert ["summer time" in warning for warning in file.warnings] == [True]


def test_each_sensor_of_a_file_goes_through_the_change(load):
    rows = [
        f"{shown('autumn in Berlin', m)},{s},0,0,{m}\n" for s in "ab" for m in range(-90, 90, 10)
    ]
    batch = load("time,sensor,x,y,value\n" + "".join(rows)).batch
    assert batch.time.tolist() == (60 * (batch.value + 90)).tolist()


def test_an_hour_that_comes_twice_on_another_day_is_left_as_it_is(load):
    rows = [f"2024-10-22 02:{m}0,{x},0,1\n" for x in (0, 9) for m in range(6)]
    file = load("time,x,y,value\n" + "".join(rows))
    assert (file.batch.time.max(), file.warnings) == (3000, [])


@pytest.mark.parametrize("start", [-150, 120])
def test_hourly_winds_stay_in_step_with_readings_before_or_after_it(load, write, mission, start):
    change = "autumn in Berlin"
    file = load(f"time,value\n{shown(change, start)},1\n", MAST)
    minutes = range(-240, 300, 60)
    mast = write(
        "mast.csv", "time,ws,wd\n" + "".join(f"{shown(change, m)},3,90\n" for m in minutes)
    )
    winds = read_winds(mast, mission(), None, file.clock, file.batch.time)
    assert winds.time.tolist() == [60 * (m - start) for m in minutes]
