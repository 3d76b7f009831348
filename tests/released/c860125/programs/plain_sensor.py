"""A sensor that joins a running mission with pyzmq and msgpack alone (see docs/protocol.md).

python examples/plain_sensor.py RUN_FOLDER X Y VALUE
"""

import json
import random
import sys
import time
from pathlib import Path

import msgpack
import zmq

NAME = "plain"
SAMPLE = dict(zip(["x", "y", "value"], map(float, sys.argv[2:]), strict=True))
HEADER = {"sender": NAME, "session": random.getrandbits(48), "topic": "readings"}

address = json.loads(Path(sys.argv[1], "bus.json").read_text())

socket = zmq.Context().socket(zmq.DEALER)
socket.linger = 0
if address["server_key"]:
    socket.curve_serverkey = address["server_key"].encode()
    socket.curve_publickey = address["public_key"].encode()
    socket.curve_secretkey = address["secret_key"].encode()
socket.connect(address["endpoint"])


def send(op, **fields):
    socket.send(msgpack.packb({"op": op, "version": 1, **fields}))


topics = [{"topic": "clock", "delivery": "latest"}, {"topic": "status", "delivery": "latest"}]
published, outbox = 0, {}
cursor = attempt = 0
heard, asked = time.monotonic(), 0.0

while time.monotonic() - heard < 10:
    if time.monotonic() - asked > 0.2:  # this is all that it takes to outlive a hub
        asked = time.monotonic()
        send("subscribe", interests=topics, after=cursor, attempt=attempt)
        for packet in outbox.values():
            send("publish", **packet)
    if not socket.poll(200):
        continue
    reply, heard = msgpack.unpackb(socket.recv()), time.monotonic()
    if reply["op"] == "ack":
        outbox = {id: packet for id, packet in outbox.items() if id > reply["id"]}
        for reason in reply["refused"]:
            print("refused:", reason, file=sys.stderr)
    elif reply["attempt"] == attempt and reply["after"] != cursor:  # a gap
        attempt, asked = attempt + 1, 0.0
    elif reply["attempt"] == attempt:
        cursor = reply["upto"]
        for message in reply["messages"]:
            body = message["body"]
            if message["topic"] == "clock":
                # The tick's number as seq stays unique even if this program is restarted.
                reading = {"sensor": NAME, "seq": body["number"], "time": body["time"], **SAMPLE}
                published += 1
                outbox[published] = {**HEADER, "id": published, "body": reading}
                send("publish", **outbox[published])
            elif body["phase"] not in ("starting", "flying"):
                sys.exit()
sys.exit("the hub does not answer")
