import pytest

from steering.errors import InputError
from steering.loop.records import Reading
from steering.runtime.recording import open_recorder, read_recording

READINGS = [Reading("a", seq, seq / 3, 0.1, 0.2, 1e-300) for seq in range(9)]


@pytest.fixture
def unfinished(hub, tmp_path):
    """A recording as SIGKILL would leave it, and its length after each third reading."""
    bus, recorder, sizes = hub.connect(), open_recorder(tmp_path), []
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


def test_a_damaged_recording_is_refused_or_true_as_far_as_it_goes(unfinished, tmp_path):
    data, refused = unfinished[0], 0
    for place in range(0, len(data), 3):
        damaged = data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :]
        try:
            assert set(read(tmp_path / "damaged.mcap", damaged)) <= set(READINGS)
        except InputError:
            refused += 1
    assert refused > len(data) / 9


@pytest.mark.parametrize("data", [b"", b"time,sensor,x,y,value\n" * 9])
def test_another_kind_of_file_is_refused(tmp_path, data):
    with pytest.raises(InputError, match=r"other\.mcap: not"):
        read(tmp_path / "other.mcap", data)
