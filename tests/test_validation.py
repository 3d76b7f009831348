"""The harness behind `make validate`, on a tiny made-up recording."""

import json
import shutil
from functools import partial

import netCDF4
import pytest
import shapely
from msgspec.structs import replace

import steering
from benchmarks.validation import corpus, flights, jobs, store, table
from benchmarks.validation.cases import CONDITIONS, Case, cases_on, mission_of
from benchmarks.validation.plants import as_geojson, invent_plant
from benchmarks.validation.tracks import draw_worst
from steering.records import Source
from steering.simulation.grading import Answer, Leak


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Four leaks whose gas is everywhere, in a west wind, recorded for 300 s."""
    monkeypatch.setenv("STEERING_CORPUS", str(tmp_path))
    monkeypatch.setattr(corpus, "SHARED", tmp_path / "absent")
    folder = tmp_path / "report-1"
    folder.mkdir()
    with netCDF4.Dataset(folder / "leak0.nc", "w") as file:
        for name, ends in {"time": (0, 300), "y": (-50, 50), "x": (-50, 50)}.items():
            file.createDimension(name, 2)
            file.createVariable(name, "f8", name)[:] = ends
        file.createVariable("concentration", "f4", ("time", "y", "x"))[:] = 1.0
    for number in 1, 2, 3:
        shutil.copyfile(folder / "leak0.nc", folder / f"leak{number}.nc")
    rows = [f"{time},3,270" for time in range(-20, 301)]
    (folder / "wind.csv").write_text("\n".join(["time,wind_speed,wind_from_deg", *rows]))
    hall = as_geojson([(shapely.box(-10, -10, 10, 10), 10.0)], 47, 9)
    (folder / "site.geojson").write_text(json.dumps(hall))
    facts = {
        "center": {"lat": 47, "lon": 9},
        "size": [100, 100],
        "mast": [-40, -40, 10],
        "leaks": [{"at": [-30, y, 1], "rate_g_s": 1, "kind": "ground"} for y in (0, 9, 18, 27)],
    }
    (folder / "truth.json").write_text(json.dumps(facts))
    return folder.name


def test_each_invented_plant_is_its_own_and_has_room_between_its_buildings():
    areas = set()
    for each in corpus.SITES:
        outlines = [outline for outline, _ in invent_plant(each.seed)]
        assert len(outlines) >= 12
        assert len(shapely.union_all(shapely.buffer(outlines, 1.5)).geoms) == len(outlines)
        areas.add(shapely.area(outlines).sum())
    assert len(areas) == len(corpus.SITES)


def test_a_survey_hides_its_faults_from_the_inference(site):
    cases = list(cases_on([site], "survey,pair"))
    assert [list(case.numbers) for case in cases] == [[0, 1], [2, 3]]
    first, second = map(mission_of, cases)
    assert (first.truth.vane_offset, second.truth.vane_offset) == (15, -15)
    assert first.drone[0].at == (35, -9)  # downwind, by the turned vane
    assert (first.drone[0].acceleration, first.drone[0].response_time) == (2, 3)
    assert len(first.truth.recordings) == 2
    assert first.site.map != mission_of(Case(site, 0, "ideal")).site.map
    assert not mission_of(Case(site, 0, "clean")).truth.recording
    with pytest.raises(steering.InputError, match="no condition 'survy'"):
        mission_of(Case(site, 0, "survy"))


def test_a_stored_flight_is_what_simulate_gives_and_is_judged_the_same(site, tmp_path):
    case = Case(site, 1, "ideal,goal", 6, "lawnmower", ("site.resolution=5",))
    job = jobs.flight_job(tmp_path / "out", case)
    [flown] = jobs.run([job], processes=1)
    simulated = steering.simulate(steering.build(mission_of(case)), seed=1)
    assert [reading.value for reading in flown.readings] == simulated.readings.value.tolist()
    assert flown.runs[0].true_goals == {"school": pytest.approx(60 * 60 * 6, rel=0.02)}
    judged = flights.judge(store.load(job.path), [3])
    assert judged.runs[0].summary["fit"] == flown.runs[0].summary["fit"]
    draw_worst([flown], 10, tmp_path / "worst.png")
    assert (tmp_path / "worst.png").read_bytes().startswith(b"\x89PNG")


def _result(error):
    if error is None:
        raise steering.InputError("it broke")
    answer = Answer(0, [Source(error, 0, None, None, 10, 1)], True)
    return store.Stored(runs=[store.Run("run", [Leak(0, 0)], answer, summary={"verdict": "leak"})])


def test_the_table_is_written_from_what_there_is_and_owns_up_to_the_rest(site, tmp_path):
    rows = table.rows(tmp_path / "out", "reporting")
    made = [
        job._replace(make=partial(_result, error))
        for job, error in zip(rows[0].jobs, [2, 20, None], strict=False)
    ]
    assert [stored is None for stored in jobs.run(made, processes=1)] == [False, False, True]
    page = shutil.copyfile(table.PAGE, tmp_path / "accuracy.md")
    table.write_page(table.markdown(rows, "reporting"), page)
    text = page.read_text(encoding="utf-8").replace("\N{NO-BREAK SPACE}", " ")
    assert "| `survey` | 2 (2) | 50 %<br>(9–91) | 11 m | 10 m |" in text
    assert "| 0 %<br>(0–66) | **1 more failed** |" in text
    assert "Not run: `survey`, 900 s;" in text
    assert all(f"`{name}`" in text.partition("## The conditions")[2] for name in CONDITIONS)


def test_a_result_is_made_again_only_by_other_code(tmp_path):
    job = jobs.Job(tmp_path / "run.json", partial(_result, 1))
    [first] = jobs.run([job], processes=1)
    changed = job._replace(make=partial(_result, 2))
    assert list(jobs.run([changed], processes=1)) == [first]
    store.save(job.path, replace(first, code="older"))
    [second] = jobs.run([changed], processes=1)
    assert second.runs[0].final.sources[0].x == 2
