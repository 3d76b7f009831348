"""The floor of a mission's loop, against raw ZeroMQ over the same six hops and at the same rate.

python benchmarks/floor.py [MISSION]
"""

import json
import multiprocessing
import subprocess
import sys
import tempfile
import time

import zmq

from steering.runtime.timings import percentiles

RING = [b"drone", b"inverse", b"planner"]


def dealer(name, endpoint):
    socket = zmq.Context.instance().socket(zmq.DEALER)
    socket.identity = name
    socket.connect(endpoint)
    return socket


def hub(pipe):
    socket = zmq.Context().socket(zmq.ROUTER)
    pipe.send(f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}")
    while True:
        sender, body = socket.recv_multipart()
        socket.send_multipart([RING[(RING.index(sender) + 1) % len(RING)], body])


def echo(name, endpoint):
    socket = dealer(name, endpoint)
    while True:
        socket.send(socket.recv())


def raw(count, period):
    start, (ours, theirs) = multiprocessing.get_context("spawn").Process, multiprocessing.Pipe()
    start(target=hub, args=(theirs,), daemon=True).start()
    endpoint, times = ours.recv(), []
    for name in RING[1:]:
        start(target=echo, args=(name, endpoint), daemon=True).start()
    socket = dealer(RING[0], endpoint)
    while len(times) <= count:  # the first round is lost or slow, while the others connect
        time.sleep(period)
        sent = time.perf_counter()
        socket.send(b"")
        if socket.poll(1000):
            socket.recv()
            times.append(1000 * (time.perf_counter() - sent))
    return percentiles(times[1:])


def main(mission="campus"):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "steering", "bench", "latency", mission, "--json"]
        loop = json.loads(subprocess.check_output([*command, "--out", folder]))
    hops = raw(loop["readings"], loop["deadline_ms"] / 1000)
    ratio = loop["floor_ms"]["p50"] / hops["p50"]
    print(json.dumps({"floor_ms": loop["floor_ms"], "raw_ms": hops, "ratio_p50": ratio}))


if __name__ == "__main__":
    main(*sys.argv[1:])
