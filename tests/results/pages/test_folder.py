import json
from dataclasses import replace

import numpy as np
import pytest
from pyproj import Geod
from shapely.geometry import shape

from steering import SteeringError, write_run
from steering.results.pages import geojson

EARTH = Geod(ellps="WGS84")


def read_json(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)


def of_kind(collection, kind):
    return [one for one in collection["features"] if one["properties"]["kind"] == kind]


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "new"
    write_run(str(folder), result)
    return folder


def test_the_tables_hold_every_number_exactly(folder, result):
    def table(name):
        return np.genfromtxt(folder / name, delimiter=",", names=True)

    assert np.array_equal(table("readings.csv")["value"], result.readings.value)
    assert np.array_equal(table("field.csv")["std"], result.std)
    assert np.array_equal(table("probability.csv")["probability"], result.probability)
    assert read_json(folder / "summary.json") == result.summary()


def test_tracks_are_in_longitude_and_latitude(folder, result):
    tracks = read_json(folder / "tracks.geojson")
    (mast,), (track,) = of_kind(tracks, "sensor"), of_kind(tracks, "track")
    bearing, _, distance = EARTH.inv(7.0, 46.0, *mast["geometry"]["coordinates"])
    assert (bearing, distance) == pytest.approx((135, np.hypot(10, 10)), abs=0.01)
    assert len(track["geometry"]["coordinates"]) == len(track["properties"]["times"]) == 21
    area, _ = EARTH.geometry_area_perimeter(shape(of_kind(tracks, "region_95")[0]["geometry"]))
    assert area == pytest.approx(np.pi * result.sources[0].radius_95 ** 2, rel=0.01)
    assert tracks["format"] == 1


def test_the_forecast_is_nested_valid_regions_of_the_stated_area(folder, result):
    forecast = read_json(folder / "forecast.geojson")
    chances = of_kind(forecast, "chance")
    assert [one["properties"]["at_least"] for one in chances] == [0.05, 0.5, 0.95]
    for feature in forecast["features"]:
        region = shape(feature["geometry"])
        assert region.is_valid
        area, _ = EARTH.geometry_area_perimeter(region)  # positive for anticlockwise rings
        assert area == pytest.approx(feature["properties"]["area_m2"], rel=0.01, abs=0.1)
    wide, likely, sure = (one["properties"]["area_m2"] for one in chances)
    assert wide > likely > sure
    assert likely == pytest.approx(result.summary()["forecast"]["area_m2"], rel=0.2)


def test_without_a_frame_places_are_metres_and_the_file_says_so(result):
    tracks = geojson.tracks(replace(result, frame=None))
    assert of_kind(tracks, "sensor")[0]["geometry"]["coordinates"] == (10, -10)
    assert "metres" in tracks["local_frame"]


def test_a_number_that_is_not_finite_is_null(result, tmp_path):
    write_run(tmp_path, replace(result, extra={"odd": [np.float64("inf"), float("nan")]}))
    assert read_json(tmp_path / "summary.json")["odd"] == [None, None]


def test_the_numbers_survive_a_report_that_cannot_be_written(result, tmp_path):
    (tmp_path / "report.html").mkdir()
    with pytest.raises(SteeringError, match=r"report\.html: cannot be written"):
        write_run(tmp_path, result)
    assert read_json(tmp_path / "summary.json")["readings"]["used"] == 42


def test_the_forecast_of_an_earlier_result_does_not_outlive_it(result, tmp_path):
    (tmp_path / "forecast.geojson").write_text("{}")
    write_run(tmp_path, replace(result, forecast=None))
    assert not (tmp_path / "forecast.geojson").exists()
