import numpy as np
import pytest

from steering import InputError, load_mission
from steering.files.tables.roses import site_rose

# Directions N, E, S and W by the classes 1-3 and 3-5 m/s, and 10 % of calm.
SAME = {
    "percent": "dir,1-3 m/s,3-5 m/s\nN,10,5\nE,5,0\nS,20,10\nW,15,25\ncalm,10\n",
    "counts and totals": (
        "Station 7, 2019 to 2023\n\nDirection;1 – 3;3 – 5;Total\n0°;100;50;150\n90°;50;;50\n"
        "180°;200;100;300\n270°;150;250;400\n360°;100;50;150\nCalms;100;;100\nTotal;600;400;1000\n"
    ),
    "fractions, with calm in percent": (
        "Calm winds: 10 %\nSector\t1,0-3,0\t3,0-5,0\n315-45\t0,1\t0,05\n45-135\t0,05\t0\n"
        "135-225\t0,2\t0,1\n225-315\t0,15\t0,25\n"
    ),
    "directions last": "1-3 m/s,3-5 m/s,direction\n10,5,N\n5,0,E\n20,10,S\n15,25,W\n10,,calm\n",
    "directions across": "speed,N,E,S,W\n1 to 3,10%,5%,20%,15%\n3 to 5,5%,0%,10%,25%\ncalm,10%\n",
    "degrees across": "m/s,0,90,180,270\n1-3,10,5,20,15\n3-5,5,0,10,25\ncalm,10\n",
    "north twice across": "m/s,0,90,180,270,360\n1-3,10,5,20,15,10\n3-5,5,0,10,25,5\ncalm,10\n",
    "a column of calm": (
        "# Wind Speed Units: kilometres per hour\nDirection,Calm, 3.6  10.8, 10.8  18\n"
        "north,10,10,5\neast,,5,0\nsouth,,20,10\nwest,,15,25\n"
    ),
    "a row a class": (
        "frequency [%],wind direction,speed_min,speed_max\n10,N,1,3\n5,N,3,5\n5,E,1,3\n0,E,3,5\n"
        "20,S,1,3\n10,S,3,5\n15,W,1,3\n25,W,3,5\n10,calm,,\n"
    ),
    "units below, and notes": (
        "dir,1-3,3.0E+00-5,Notes\n-,m/s,m/s,\nN,10,5,ok\nE,5,0,\nS,20,10,\nW,15,25,\ncalm,10,,\n"
    ),
    "a note on the calm": "dir,1-3,3-5,Notes\nN,10,5,\nE,5,0,\nS,20,10,\nW,15,25,\ncalm,10,,ok\n",
    "a season that begins like a sum": (
        "season,dir,speed,count\nsummer,N,1-3,10\nsummer,N,3-5,5\nfall,E,1-3,5\nfall,S,1-3,20\n"
        "fall,S,3-5,10\nfall,W,1-3,15\nfall,W,3-5,25\nfall,calm,,10\n"
    ),
    "aligned": "dir  1-3  3-5\nN   10   5\nE    5   0\nS   20  10\nW   15  25\ncalm  10\n",
}


@pytest.fixture
def read(tmp_path):
    def read(text, *overrides):
        (tmp_path / "rose.csv").write_text(text, encoding="utf-8")
        notes, file = [], f"design.wind='{tmp_path / 'rose.csv'}'"
        return site_rose(load_mission("plant", [file, *overrides]), notes.append), " ".join(notes)

    return read


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_every_layout_gives_the_same_winds(read, text):
    rose, notes = read(text)
    assert np.column_stack(rose[:5]) == pytest.approx(
        np.array([
            [0, 360, 0, 0, 0.1], [0, 90, 1, 3, 0.1], [0, 90, 3, 5, 0.05], [90, 90, 1, 3, 0.05],
            [180, 90, 1, 3, 0.2], [180, 90, 3, 5, 0.1], [270, 90, 1, 3, 0.15],
            [270, 90, 3, 5, 0.25],
        ])
    )  # fmt: skip
    assert "add up" not in notes


def test_drawn_winds_follow_the_table(read):
    speed, direction = read(SAME["percent"])[0].winds(np.random.default_rng(0).random((20_000, 3)))
    assert np.mean((speed > 3) & (np.abs(direction - 270) < 45)) == pytest.approx(0.25, abs=0.01)
    assert np.mean(speed == 0.5) == pytest.approx(0.1, abs=0.01)


def test_open_classes_and_knots(read):
    rose, _ = read("from (knots),<2,<4,4-10,10+\nSW,1,1,1,1\n")
    assert rose.slowest * 3600 / 1852 == pytest.approx([0, 2, 4, 10])
    assert rose.fastest * 3600 / 1852 == pytest.approx([2, 4, 10, 15])


@pytest.mark.parametrize("words", ["or less", "and under", "and below"])
def test_a_class_that_is_open_below_in_words(read, words):
    rose, _ = read(f"m/s,2 {words},2-4,4 or more\nSW,1,1,1\n")
    assert (rose.slowest.tolist(), rose.fastest.tolist()) == ([0, 2, 4], [2, 4, 6])


def test_the_readings_decimal_mark_does_not_overrule_the_roses_own(read):
    rose, _ = read("m/s,1-3,3-5\nN,12.125,87.5\nS,0.375,0\n", "columns.decimal=,")
    assert rose.share == pytest.approx([0.12125, 0.875, 0.00375])


def test_a_title_that_seems_to_name_two_units_is_a_doubt(read):
    with pytest.raises(InputError, match="more than one unit of speed"):
        read("Jackson MS\nSpeeds in mph\ndir,1-3,3-5\nN,1,2\n")
    with pytest.raises(InputError, match="more than one unit of speed"):
        read("Speeds in mph\ndir,Calm (<0.5 m/s),1-3,3-5\nN,1,1,2\n")
    assert read("Jackson MS\nSpeeds in mph\ndir,1-3,3-5 mph\nN,1,2\n")[0].slowest[0] == 0.44704


def test_what_is_assumed_is_said(read):
    notes = read("dir,1-3,3-5\nN,40.5,20\nS,10,10\n")[1]
    assert "m/s is taken" in notes
    assert "add up to 80.5, not 100" in notes


def test_a_rose_in_the_mission():
    rose = site_rose(load_mission("plant", ["design.rose=[['SW', '18 km/h', 3], [45, '1-2', 1]]"]))
    assert np.column_stack(rose[:5]) == pytest.approx(
        np.array([[45, 45, 1, 2, 0.25], [225, 45, 5, 5, 0.75]])
    )


def test_measured_winds_are_means_over_ten_minutes_of_the_highest_mast(read):
    rows = [f"{60 * n},top,20,{2 + 2 * (n >= 10)},{350 + 20 * (n % 2)}" for n in range(20)]
    rows += [f"{60 * n},low,2,1,90" for n in range(20)]
    rose, notes = read("time,sensor,z,wind_speed,wind_from_deg\n" + "\n".join(rows) + "\n")
    assert (rose.height, sorted(rose.fastest)) == (20, [2, 4])
    assert np.cos(np.radians(rose.direction)) == pytest.approx(1)
    assert "covers only 0.32 hours" in notes


def test_the_heights_of_one_mast_are_not_mixed(read):
    rows = [f"{600 * n},{z},{speed},90\n" for n in range(3) for z, speed in [(20, 6), (2, 1)]]
    rose, _ = read("time,height,wind_speed,wind_from_deg\n" + "".join(rows))
    assert (rose.height, rose.mean_speed) == (20, pytest.approx(6))


def test_measured_winds_without_a_name_are_the_only_anemometers(read):
    mast = "anemometer=[{name = 'mast', at = [0, 0], height = 3}]"
    assert read("time,ws,wd\n0,4,90\n600,4,90\n", mast)[0].height == 3


def test_a_measured_calm_needs_no_direction(read):
    rose, _ = read("time,wind speed,wind direction\n0,4,SW\n3600,calm,\n7200,0,\n10800,4,W\n")
    assert rose.calm == 0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("x,y\n1,2\n", "holds no winds. A wind rose has"),
        ("direction,frequency\nN,40\nS,60\n", "holds no winds"),
        ("dir,1-3,3-5\nN,1,2\nNX,1,2\nS,1,2\n", "line 3: 'nx' is not a direction"),
        ("dir,1-3,3-5\nN,1,-2\n", "line 2: '-2' is not a frequency"),
        ("dir,1-3,3-5,05-Jul\nN,1,2,3\n", "'05-jul' is not a wind speed"),
        ("dir,1-3,3-5\nN,0,0\ncalm,100\n", "no wind has a frequency"),
        ("dir,1-3,3-5\nN,1,5,2,5\n", "Decimal commas need semicolons"),
        ("dir,1-3,3-5\nN,1,2\nS,1,2\nN,3,4\n", "line 4: 'n' comes a second time"),
        ("sector,1-3,3-5\n1,1,2\n2,1,2\n3,1,2\n4,1,2\n", "no direction is above 36"),
        ("dir,1-3,3-5\n35-01,1,2\n02-04,1,2\n05-07,1,2\n08-10,1,2\n", "no direction is above 36"),
        ("dir;1-3;3-5\nN;1.234;567\n", "decimals or thousands"),
        ("dir,speed,count,percent\nN,1,2,3\n", "more than one column could be the frequency"),
        ("dir,speed,count\n" + "N,1,2\n" * 20_001, "the limit of 20,000"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_roses_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
