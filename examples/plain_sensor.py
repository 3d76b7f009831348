"""A sensor that joins a running mission with pyzmq and msgpack alone (see docs/protocol.md).

python examples/plain_sensor.py RUN_FOLDER X Y VALUE
"""

import json
import random
import sys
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
cursor = attempt = silences = 0
send("subscribe", interests=topics)

while silences < 50:
    if not socket.poll(200):  # a quiet moment, or a lost hub: ask again, and send again
        silences += 1
        send("subscribe", interests=topics, after=cursor, attempt=attempt)
        for packet in outbox.values():
            send("publish", **packet)
        continue
    reply, silences = msgpack.unpackb(socket.recv()), 0
    if reply["op"] == "ack":
        outbox = {id: packet for id, packet in outbox.items() if id > reply["id"]}
        for reason in reply["refused"]:
            print("refused:", reason, file=sys.stderr)
    elif reply["attempt"] == attempt and reply["after"] != cursor:  # a gap
        attempt += 1
        send("subscribe", interests=topics, after=cursor, attempt=attempt)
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
