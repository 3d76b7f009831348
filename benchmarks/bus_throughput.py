"""Readings through a real hub and recorder at a fixed rate: how many are lost, and how late?

python benchmarks/bus_throughput.py [RATE] [SECONDS]
"""

import json
import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import psutil

from steering.bus.connection import Connection
from steering.bus.recording import RECORDING_FILE
from steering.mission.schema import Mission, SiteKeys
from steering.records import Reading
from steering.runtime.messages import Role, Setup
from steering.runtime.recording import read_recording
from steering.runtime.supervisor import Supervisor
from steering.runtime.timings import percentiles
from steering.runtime.topics import TOPICS


def send(address, rate, count):
    with Connection(address, TOPICS, "flood") as bus:
        bus.sync()
        start = time.time()
        for seq in range(count):
            due = start + seq / rate
            if due > time.time():
                bus.receive(due - time.time())
            bus.publish("readings", Reading("flood", seq, due, 0.0, 0.0, 0.0))
        bus.sync()


def main(rate=5000.0, seconds=10.0):
    count, seqs, delays = round(rate * seconds), [], []
    mission, roles = Mission(site=SiteKeys(size=(100, 100))), [Role("recorder", "recorder")]

    def note(message):
        if message.topic == "readings":
            seqs.append(message.body.seq)
            delays.append(1000 * (time.time() - message.body.time))

    with tempfile.TemporaryDirectory() as folder:
        with Supervisor(roles, mission.bus, print) as supervisor:
            supervisor.open(Setup(mission=mission, roles=roles), Path(folder))
            supervisor.bus.subscribe("readings")
            supervisor.handlers.append(note)
            while not supervisor.ready:
                supervisor.attend()
            hub = psutil.Process(supervisor.processes["hub"].health.pid)
            idle = sum(hub.cpu_times()[:2])
            arguments = supervisor.bus.address, rate, count
            sender = multiprocessing.get_context("spawn").Process(target=send, args=arguments)
            sender.start()
            while sender.is_alive():
                supervisor.attend()
            supervisor.bus.sync()
            supervisor.attend(0)
            busy = sum(hub.cpu_times()[:2]) - idle
        stamps = [m.stamp for m in read_recording(Path(folder, RECORDING_FILE), "readings")]
    result = {
        "sent": count,
        "received_once_in_order": seqs == list(range(count)),
        "recorded": len(stamps),
        "readings_per_second": round(1e9 * (len(stamps) - 1) / (stamps[-1] - stamps[0])),
        "behind_schedule_ms": percentiles(delays),
        "hub_cpu_us_per_reading": round(1e6 * busy / count),
    }
    print(json.dumps(result, indent=2))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
