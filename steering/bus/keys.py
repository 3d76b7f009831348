"""CURVE keys: their files, and the hub's check of who may connect."""

import os
import re
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from steering._text import read_text
from steering.errors import InputError

_Z85_KEY = r'^\s*{}-key\s*=\s*"([0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{{}}@%$#]{{40}})"'


class KeyPair(NamedTuple):
    """Both halves, as Z85 text."""

    public: str
    secret: str


def new_key_pair() -> KeyPair:
    public, secret = zmq.curve_keypair()
    return KeyPair(public.decode(), secret.decode())


def write_key_pair(folder: Path, name: str) -> tuple[Path, Path]:
    """Make `name.key` and the owner-only `name.key_secret`, in ZeroMQ's certificate format."""
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        raise InputError(f"{name!r}: a key's name is up to 64 letters, digits, dots and dashes")
    public, secret = folder / f"{name}.key", folder / f"{name}.key_secret"
    for path in (public, secret):
        if path.exists():
            raise InputError(f"{path}: already there, and a key is never replaced")
    folder.mkdir(parents=True, exist_ok=True)
    pair = new_key_pair()
    text = f'curve\n    public-key = "{pair.public}"\n'
    write_private(secret, f'{text}    secret-key = "{pair.secret}"\n'.encode())
    public.write_text(text)
    return public, secret


def write_private(path: Path, data: bytes) -> None:
    """Write a file that only its owner can read."""
    with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(data)


def read_public_key(path: Path) -> str:
    return _read_key(path, "public")


def read_key_pair(path: Path) -> KeyPair:
    secret = _read_key(path, "secret")
    return KeyPair(zmq.curve_public(secret.encode()).decode(), secret)


def read_allowed(folder: Path) -> list[str]:
    if not folder.is_dir():
        raise InputError(f"{folder}: bus.allow must be a folder of public .key files")
    return [read_public_key(path) for path in sorted(folder.glob("*.key"))]


def _read_key(path: Path, half: str) -> str:
    found = re.search(_Z85_KEY.format(half), read_text(path, 10_000), re.MULTILINE)
    if not found:
        raise InputError(f"{path}: holds no {half} key; `steering keys` makes them")
    return found[1]


class Gate:
    """Answers libzmq's question about each new peer (ZAP, ZeroMQ RFC 27).

    CURVE alone only encrypts: without this, it admits any key.
    """

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], allowed: list[str]) -> None:
        self._allowed = {z85.decode(key) for key in allowed}
        self.socket = context.socket(zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")

    def answer(self) -> None:
        version, request, _, _, _, mechanism, *credentials = self.socket.recv_multipart()
        known = mechanism == b"CURVE" and credentials[0] in self._allowed
        verdict = [b"200", b"OK"] if known else [b"400", b"unlisted key"]
        self.socket.send_multipart([version, request, *verdict, b"", b""])
