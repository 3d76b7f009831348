import pytest
from mcap.reader import make_reader

from steering.errors import InputError
from steering.records import Reading
from steering.runtime.messages import Status, Step
from steering.runtime.recording import losses, open_recorder, read_recording

READINGS = [Reading("a", seq, seq / 3, 0.1, 0.2, 1e-300) for seq in range(9)]


@pytest.fixture
def unfinished(hub, tmp_path):
    """A recording as SIGKILL would leave it, and its length after each third reading."""
    bus, recorder, sizes = hub.connect(), open_recorder(tmp_path, 100), []
    for first in (0, 3, 6):
        for reading in READINGS[first : first + 3]:
            bus.publish("readings", reading)
        bus.sync()
        recorder.catch_up()
        sizes.append((tmp_path / "run.mcap").stat().st_size)
    data = (tmp_path / "run.mcap").read_bytes()
    recorder.finish()
    return data, sizes


def read(path, data):
    path.write_bytes(data)
    return [message.body for message in read_recording(path, "readings")]


def test_a_recording_cut_anywhere_gives_all_that_was_flushed(unfinished, tmp_path):
    data, sizes = unfinished
    for length in range(sizes[0], len(data) + 1):
        found = read(tmp_path / "cut.mcap", data[:length])
        assert found == READINGS[: len(found)]
        assert len(found) >= 3 * sum(size <= length for size in sizes)


def test_a_whole_recording_with_its_index_has_no_losses(unfinished, tmp_path):
    with (tmp_path / "run.mcap").open("rb") as file:
        assert len(make_reader(file).get_summary().chunk_indexes) == 3
    assert losses(tmp_path / "run.mcap") == []


def test_a_damaged_byte_costs_one_chunk_at_most_and_that_is_said(unfinished, tmp_path):
    data, path, refused = unfinished[0], tmp_path / "damaged.mcap", 0
    for place in range(0, len(data), 3):
        try:
            found = read(path, data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :])
        except InputError:  # in the head, which says what the file is
            refused += 1
            continue
        assert set(found) <= set(READINGS)
        assert len(found) == 9 or (len(found) == 6 and losses(path)), place
    assert refused < 25


@pytest.mark.parametrize("kept", [0, 40])
def test_a_tail_of_zeros_is_counted(unfinished, tmp_path, kept):
    data, sizes = unfinished
    assert read(tmp_path / "cut.mcap", data[: sizes[1] + kept] + bytes(5000)) == READINGS[:6]
    (lost,) = losses(tmp_path / "cut.mcap")
    assert f"{5000 + kept:,} bytes" in lost


def test_a_hub_goes_on_after_a_journal_with_a_tail_of_zeros(hub, unfinished):
    hub.stop()
    hub.journal.write_bytes(hub.journal.read_bytes() + bytes(5000))
    hub.start()
    assert [m.body for m in hub.connect().fetch("readings", history=True)] == READINGS


@pytest.mark.parametrize("data", [b"", b"time,sensor,x,y,value\n" * 9])
def test_another_kind_of_file_is_refused(tmp_path, data):
    with pytest.raises(InputError, match=r"other\.mcap: not"):
        read(tmp_path / "other.mcap", data)


def test_a_long_mission_keeps_two_segments_and_no_more_parts_than_there_is_room_for(hub):
    hub.start(segment=1)
    client, run = hub.connect(), hub.journal.parent
    recorder = open_recorder(run, 0.012)
    client.publish("status", Status("flying"))
    for seq in range(12):
        client.publish("readings", Reading("a", seq, seq, 0, 0, 1))
        client.publish("checkpoints", Step(seq + 1))
        client.sync()
        recorder.catch_up()
    recorder.finish()
    hub.start(segment=1)
    trimmed, status, reading = hub.connect().fetch("trimmed", "status", "readings")
    assert (trimmed.body.counts["readings"], status.body.phase, reading.body.seq) == (
        11,
        "flying",
        11,
    )
    assert len(list(run.glob(".journal*"))) == 2
    assert 6000 < sum(path.stat().st_size for path in run.glob("*.mcap")) <= 12_000
    kept = [m.body.seq for m in read_recording(run / "run.mcap", "readings")]
    assert kept == list(range(12 - len(kept), 12))
    assert len(list(read_recording(run / "run.mcap", "status"))) == 1
