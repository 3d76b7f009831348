import stat

import pytest
import zmq.auth

from steering import load_mission
from steering.bus.address import remote_address
from steering.bus.keys import read_key_pair, write_key_pair
from steering.errors import InputError, SteeringError
from steering.mission.bus_keys import BusKeys
from steering.runtime.messages import Status


@pytest.fixture
def keys(tmp_path, hub):
    for folder, name in [("own", "base"), ("allowed", "van"), ("own", "stranger")]:
        write_key_pair(tmp_path / folder, name)
    rules = BusKeys(key=str(tmp_path / "own/base.key_secret"), allow=str(tmp_path / "allowed"))
    hub.start(rules=rules)
    return tmp_path


@pytest.mark.parametrize("key", ["own/stranger.key_secret", None])
def test_only_a_listed_key_can_read_or_publish(hub, keys, key):
    endpoint, base = hub.address.endpoint, keys / "own/base.key"
    van = hub.connect("van", remote_address(endpoint, keys / "allowed/van.key_secret", base))
    van.publish("status", Status("flying"))
    van.sync()

    address = remote_address(endpoint, key and keys / key, key and base)
    stranger = hub.connect("stranger", address, patience=1)
    stranger.subscribe("status")
    stranger.publish("user/note", {"from": "stranger"})
    with pytest.raises(SteeringError, match="no answer"):
        stranger.sync()
    assert stranger.receive(0) == []
    assert [m.sender for m in hub.connect().fetch("status", "user/note")] == ["van"]


def test_off_loopback_needs_keys_at_both_ends():
    with pytest.raises(ValueError, match="needs `key` and `allow`"):
        BusKeys(listen="0.0.0.0")
    with pytest.raises(InputError, match="--key and --hub-key"):
        remote_address("tcp://base.invalid:7400", None, None)


def test_key_files_are_private_standard_and_never_replaced(tmp_path):
    public, secret = write_key_pair(tmp_path, "van")
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    pair = read_key_pair(secret)
    assert zmq.auth.load_certificate(secret) == (pair.public.encode(), pair.secret.encode())
    assert pair.secret not in public.read_text()
    with pytest.raises(InputError, match="never replaced"):
        write_key_pair(tmp_path, "van")
    with pytest.raises(InputError, match="holds no secret key"):
        read_key_pair(public)
    with pytest.raises(InputError, match="name"):
        write_key_pair(tmp_path, "../van")


def test_key_paths_are_relative_to_the_mission_file(tmp_path):
    text = '[site]\nsize = [50, 50]\n[bus]\nkey = "keys/base.key_secret"\nallow = "keys"\n'
    (tmp_path / "mission.toml").write_text(text)
    rules = load_mission(tmp_path / "mission.toml").bus
    assert (rules.key, rules.allow) == (f"{tmp_path}/keys/base.key_secret", f"{tmp_path}/keys")
