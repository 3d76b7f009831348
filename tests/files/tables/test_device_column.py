from steering import load_mission
from steering.files.tables.reader import read_readings


def test_a_unit_column_that_names_devices_loses_no_row(tiny_mission, tmp_path):
    rows = [f"{n},{n},0,{name},0.1" for n, name in enumerate(["north", "south", "gate"] * 2, 2)]
    (path := tmp_path / "readings.csv").write_text("\n".join(["time,x,y,unit,value", *rows]))
    file = read_readings(path, load_mission(tiny_mission, ["readings.end=10"]), None)
    assert file.batch.value.tolist() == [0.1] * 6
