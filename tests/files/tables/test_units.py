from types import SimpleNamespace

import numpy as np
import pytest

from steering.errors import InputError
from steering.mission.assemble_sensors import assemble_instruments
from steering.mission.gases import GASES, buoyancy_warning
from steering.mission.units import grams_per_cubic_metre, wind_direction, wind_speed
from steering.results.forecast import stated_threshold
from steering.results.pages.run_folder import write_readings
from steering.sensors.batch import Batch

METHANE = "readings.gas=methane"
LASER = "sensor=[{name = 'beam', at = [0, 0], to = [30, 40]}]"


def column(header, *cells):
    return f"time,x,y,{header}\n" + "".join(f"{n},1,2,{cell}\n" for n, cell in enumerate(cells))


# A mole of air takes 24.055 litres at 20 °C, so 1 ppm of methane is 16.04 / 24.055 mg/m³.
@pytest.mark.parametrize(
    ("header", "cell", "ppm"),
    [
        ("CH4 [ppb]", 2500, 2.5),
        ("CH4_ppb_dry", 2500, 2.5),
        ("CH4ppb", 2500, 2.5),
        ("ppb CH4", 2500, 2.5),
        ('"CH4 (ppb, dry)"', 2500, 2.5),
        ("CH4 (nmol mol-1)", 2500, 2.5),
        ("CH4 (dry)", 2.5, 2.5),
        ("Methane (CH4)", 2.5, 2.5),
        ("CH4 [%LEL]", 2, 1000),
        ("CH4 % LEL", 2, 1000),
        ("LEL(%LEL)", 2, 1000),
        ("LEL (%)", 2, 1000),
        ("CH4 (vol%)", 0.1, 1000),
        ("CH4 (% v/v)", 0.1, 1000),
        ("CH4 mg/m³", 16.04, 24.055),
        ("CH4_ug_m3", 16040, 24.055),
        ("CH4 (mmol/m^3)", 1, 24.055),
        ("value", "2500 ppb", 2.5),
        ("CH4 [ppm]", "2500ppb", 2.5),
        ("value", "16.04 mg/m3", 24.055),
        ("value,unit", "2500,ppb", 2.5),
    ],
)
def test_a_unit_is_converted_to_the_missions(load, header, cell, ppm):
    file = load(column(header, cell), METHANE)
    assert (file.batch.value[0], file.unit) == (pytest.approx(ppm, rel=1e-4), "ppm")


def test_a_mission_may_count_in_shares_of_the_explosive_limit(load):
    file = load(column("C3H8 [ppm]", 2100), "readings.gas=propane", "readings.unit=%LEL")
    assert file.batch.value[0] == pytest.approx(10)
    assert grams_per_cubic_metre("%LEL", 44.1, "propane") == pytest.approx(0.385, rel=1e-3)


def test_a_header_names_the_gas_for_a_mission_that_does_not(load):
    assert load(column("H2 [%LEL]", 1), "readings.unit=ppm").batch.value[0] == 400


def test_units_may_change_from_row_to_row(load):
    file = load(column("value", "900 ppm", "3 %LEL", "0.4 vol%", "7 zorks"), METHANE)
    assert (file.batch.value.tolist(), file.left_out) == ([900, 1500, 4000], {"an unknown unit": 1})


def test_a_bare_cell_has_the_unit_of_the_others(load):
    assert load(column("value", "<100", "2500 ppb"), METHANE).batch.value.tolist() == [0.1, 2.5]


@pytest.mark.parametrize("unit", ["ppm*m", "ppm·m", "ppm-m", "ppm x m"])
def test_a_laser_reading_is_divided_by_its_path(load, unit):
    file = load(f"time,CH4 [{unit}]\n0,100\n1,>500\n", LASER)
    assert (file.batch.value.tolist(), file.unit) == ([2, 10], "ppm")


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        (column("CH4 [ppm*m]", 100), [METHANE, LASER], "has no path"),
        (column("CH4 [mV]", 1), [METHANE], "'mV'.* not known"),
        (column("CH4_mV", 1), [METHANE], "'mV'.* not known"),
        (column("CH4 [%]", 1), [METHANE], "'%'.* not known"),
        (column("value [zorks]", 1), ["readings.unit=ppm"], "'zorks'.* not known"),
        (column("CH4 [mV]", 1, "2 ppm"), [], "'mV'.* not known"),
        (column("value,unit", "1,mV", "2,V"), [], "'m?V'.* not known"),
        (column("value", "1 mV"), [METHANE], "'mV'.* not known"),
        (column("value,unit", "1,mV"), [METHANE], "'mV'.* not known"),
        (column("value [mg/m3]", 1), ["readings.unit=ppm"], "readings.gas"),
        (column("value [%LEL]", 1), ["readings.gas=co2"], "no explosive limit"),
        (column("CO2 [ppm]", 420), [METHANE], "no column holds methane"),
        (column("CH4_north,CH4_south", "1,2"), [METHANE], "more than one column"),
        (column("value", 1), [METHANE, "readings.unit=zorks"], "not a `unit` of methane"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_what_cannot_be_converted_is_refused(load, content, keys, cause):
    with pytest.raises(InputError, match=cause):
        load(content, *keys)


@pytest.mark.parametrize("header", ["value", "value [a.u.]"])
def test_a_unit_of_the_users_own_still_works(load, header):
    file = load(column(header, 3), "readings.unit=a.u.")
    assert (file.batch.value[0], file.unit) == (3, "a.u.")


@pytest.mark.parametrize(
    ("header", "cell"), [("value [a.u.]", 3), ("CH4_mV", 3), ("value,unit", "3,counts")]
)
def test_a_mission_without_unit_or_gas_takes_the_numbers_as_they_are(load, header, cell):
    file = load(column(header, cell))
    assert (file.batch.value.tolist(), file.unit, file.left_out) == ([3], None, {})


def test_clean_air_shows_a_wrong_unit_and_a_key_mends_it(load):
    content = column("CH4", 1990, 2010)
    assert "columns.unit=ppb" in load(content, METHANE).warnings[0]
    file = load(content, METHANE, "columns.unit=ppb")
    assert (file.batch.value.tolist(), file.warnings) == (pytest.approx([1.99, 2.01]), [])


def test_a_fault_code_is_not_converted_into_a_plume(load):
    file = load(column("CH4 [ppb]", 1990, 9999, -9999, 2010), METHANE)
    assert file.left_out == {"an absurd value": 1, "no value": 1}


def test_a_table_with_a_row_for_each_gas(load):
    content = column("gas,value,unit", "CH4,2000,ppb", "CO2,420,ppm")
    file = load(content, METHANE)
    assert (file.batch.value.tolist(), file.left_out) == ([2], {"another gas": 1})
    with pytest.raises(InputError, match=r"readings\.gas"):
        load(content)


def test_bounds_are_kept_also_by_a_run_folder(load, tmp_path):
    content = column("CH4 [ppb]", 500, ">2100", "< 100", "≥2100 ppb", "OVER", "<LOD")
    batch = load(content, METHANE).batch
    write_readings(tmp_path / "readings.csv", Batch.joined([batch[:1], batch[1:]]))
    for read in batch, load((tmp_path / "readings.csv").read_text(), METHANE).batch:
        assert read.value.tolist() == pytest.approx([0.5, 2.1, 0.1, 2.1, 2.1, 0.1])
        assert read.bounds.tolist() == [0, 1, -1, 1, 1, -1]


def test_decimal_commas_in_cells_with_units_and_bounds(load):
    batch = load("t;x;y;CH4\n0;1 m;2 ft;>2,1 ppm\n1;1 m;2 ft;0,5 ppm\n").batch
    np.testing.assert_allclose([batch.value, batch.y], [[2.1, 0.5], [0.6096] * 2])


@pytest.mark.parametrize(
    ("text", "speed"),
    [("18 km/h", 5), ("18km/h", 5), ("10 kn", 5.144), ("10 MPH", 4.47), ("2,5 m/s", 2.5), ("4", 4)],
)
def test_a_wind_speed_as_it_is_typed(mission, load, text, speed):
    file = load(column("value,ws,wd", f'1,"{text}",W'), "wind.model=readings")
    found = wind_speed(text), mission(f"wind.speed={text}").wind.speed, file.batch.wind[0, 0]
    assert found == pytest.approx([speed] * 3, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "degrees"),
    [("SW", 225), ("nnw", 337.5), ("south-west", 225), ("East", 90), ("268°", 268), ("5 deg", 5)],
)
def test_a_wind_direction_as_it_is_typed(mission, load, text, degrees):
    file = load(column("value,ws,wd", f"1,3,{text}"), "wind.model=readings")
    in_mission = mission(f"wind.direction={text}").wind.direction
    assert wind_direction(text) == in_mission == file.batch.wind[0, 1] == degrees


@pytest.mark.parametrize(
    "key",
    ["speed=fast", "speed=3 bft", "speed=-3 m/s", "speed=3-5", "direction=up", "direction=3 kn"],
)
def test_a_wind_that_is_not_understood_is_refused(mission, key):
    with pytest.raises(InputError, match=f"wind.{key.partition('=')[0]}: .* is not a wind"):
        mission(f"wind.{key}")


@pytest.mark.parametrize(
    ("header", "cells", "key"),
    [
        ("wind_speed,wind_direction", "3,90", "wind.model=readings"),
        ("u,v", "3,1", "wind.model=readings"),
        ("altitude [m]", "80", "transport.dimensions=3"),
    ],
)
def test_a_column_that_is_not_used_names_the_key_that_uses_it(load, header, cells, key):
    content = column(f"value,{header}", f"1,{cells}")
    assert [key in warning for warning in load(content).warnings] == [True]
    file = load(content, key)
    assert not file.warnings
    assert file.batch.wind is not None or file.batch.z is not None


@pytest.mark.parametrize(
    ("keys", "threshold"),
    [
        ([METHANE], 5000),
        ([METHANE, "readings.unit=%LEL"], 10),
        (["readings.gas=Cl₂", "readings.unit=ppb"], 1000),
        (["readings.gas=CO", "readings.unit=mg/m3"], 50 * 28.01 / 24.055),
        ([METHANE, "forecast.threshold=3"], 3),
    ],
)
def test_the_exposure_limit_is_the_forecasts_threshold(mission, keys, threshold):
    twin = SimpleNamespace(mission=mission(*keys))
    assert stated_threshold(twin) == pytest.approx(threshold, rel=1e-4)


@pytest.mark.parametrize(
    ("peak", "warned"),
    [
        (10, "propane hydrogen co2 so2 chlorine"),
        (5000, "methane propane hydrogen co2 nh3 so2 chlorine"),
    ],
)
def test_which_gases_are_too_heavy_or_light_for_the_model(peak, warned):
    found = [name for name, gas in GASES.items() if buoyancy_warning(name, gas.molar_mass, peak)]
    assert found == warned.split()


def test_a_files_bounds_come_before_an_instruments_limits(load, mission):
    sensor = "sensor=[{name = 'a', at = [0, 0], floor = 1, saturation = 8}]"
    batch = load("t,value\n0,>5\n1,<2\n2,3\n3,9\n4,0\n5,OVER\n", sensor).batch
    site = SimpleNamespace(mission=mission(sensor), sampling_heights=None)
    values, bounds = assemble_instruments(site).bounds(batch)
    assert (values.tolist(), bounds.tolist()) == ([5, 2, 3, 8, 1, 8], [1, -1, 0, 1, -1, 1])
