import re

import pytest
from msgspec.structs import replace

from steering import InputError, load_mission
from steering.mission.bundled import bundled_names
from steering.mission.load import write_mission

FIELD = """# Zürich, Süd
[site]
size = [100, 80]
center = { lat = 46.0, lon = 7.0 }

[[sensor]]
name = "mât"
at = [1, 2]
"""


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides):
        (tmp_path / "m.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_mission(tmp_path / "m.toml", overrides)

    return load


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_from_windows_reads_like_a_clean_one(load, encoding):
    assert load(FIELD.replace("\n", "\r\n").encode(encoding)) == load(FIELD)


def test_a_stray_byte_garbles_no_other_accent(load):
    assert load(FIELD.encode().replace("â".encode(), "â".encode("cp1252"))) == load(FIELD)


@pytest.mark.parametrize(
    ("addition", "complaint"),
    [
        ("[wind]\nsped = 3", "unknown key `wind.sped`; did you mean `speed`?"),
        ("[wind]\ndiffusivity = 3", "did you mean `transport.diffusivity`?"),
        ("[wnd]", "did you mean `wind`?"),
        ("[wind]\nspeed = 3,5", "line 10: write decimals with a point"),
        ("[wind]\nspeed = 3 m/s", "carry no unit"),
        ("[wind]\nmodel = uniform", "text needs quotes"),
        ("[wind]\nspeed = -1", "wind.speed: expected a number >= 0"),
        ("[wind]\nspeed = nan", "wind.speed: nan is not finite"),
        ('[wind]\nmodel = "breeze"', 'wind.model: expected "'),
        ("[readings]\nend = true", 'readings.end: expected a number or "never"'),
        ("[readings]\nstart = 5\nend = 2", "`end` (2) is before `start` (5)"),
        ('[[drone]]\nname = "mât"\nat = [0, 0]', "more than one sensor or drone is named 'mât'"),
        ('[[drone]]\nname = "a"', "drone[0]: missing key `at`"),
        ('[[goal]]\nname = "g"\nbox = [5, 0, 1, 1]', "each min below its max"),
        ("[[source]]\nat = [0, 0]\nrate = 2", "takes `peak`, not `rate`"),
        ("[[source]]\nat = [0, 0]\nrate_g_s = 2", "takes `mass_g`, not `rate_g_s`"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_place(load, addition, complaint):
    with pytest.raises(InputError, match=rf"m\.toml: .*{re.escape(complaint)}"):
        load(FIELD + addition)


def test_a_later_format_asks_for_an_upgrade(load):
    with pytest.raises(InputError, match="upgrade steering"):
        load("format = 2\n" + FIELD)


def test_a_huge_file_is_refused(load):
    with pytest.raises(InputError, match="limit of 1 MB"):
        load("#" * 2_000_000)


def test_a_place_may_be_a_latitude_and_longitude(load):
    mission = load(FIELD.replace("[1, 2]", "{ lat = 46.0001, lon = 7.0 }"))
    assert mission.sensor[0].at == pytest.approx((0, 11.115), abs=0.01)


def test_overrides_reach_tables_and_entries(load):
    mission = load(FIELD, "wind.model=uniform", "wind.speed=7", "sensor.mât.at=[3, 4]")
    assert (mission.wind.model, mission.wind.speed) == ("uniform", 7)
    assert mission.sensor[0].at == (3, 4)
    assert load(FIELD, "sensor.0.floor=2").sensor == load(FIELD, "sensor.floor=2").sensor
    with pytest.raises(InputError, match="none of the 1 entries is `other`"):
        load(FIELD, "sensor.other.floor=2")
    with pytest.raises(InputError, match=r"section\.key=value"):
        load(FIELD, "wind.speed")


def test_a_misspelt_bundled_name_is_suggested():
    with pytest.raises(InputError, match="did you mean campus"):
        load_mission("campos")


@pytest.mark.parametrize("name", bundled_names())
def test_a_written_mission_stands_alone(name, tmp_path):
    mission = load_mission(name)
    write_mission(mission, tmp_path)
    again = load_mission(tmp_path)
    assert again.site.map == str(tmp_path / "site.geojson")
    assert replace(again, origin=mission.origin, site=mission.site) == mission


def test_overrides_may_be_a_dict():
    texts = ["wind.speed=2.5", "drone.uav1.at=[1, 2]", "planner.policy=hold"]
    nested = {"wind": {"speed": 2.5}, "drone.uav1.at": (1, 2), "planner": {"policy": "hold"}}
    assert load_mission("plant", nested) == load_mission("plant", texts)
    with pytest.raises(InputError, match="uav9"):
        load_mission("plant", {"drone.uav9.speed": 3})
