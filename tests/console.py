"""A server in a process of its own, and a client that reads and writes its messages with the ismrmrd package."""

import json
import os
import re
import signal
import socket
import struct
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import ismrmrd

CLOSE = struct.pack("<H", 4)
#: Only a test that fails waits so long.
PATIENCE_S = 120


def text(kind, words):
    return struct.pack("<HI", kind, len(words.encode()) + 1) + words.encode() + b"\0"


def stream(header, records, config="default.xml", **choices):
    """Return the messages before the close: three, and then one for each acquisition or waveform."""
    kinds = {ismrmrd.Acquisition: 1008, ismrmrd.Waveform: 1026}
    return [
        struct.pack("<H1024s", 1, config.encode()),
        text(3, ismrmrd.xsd.ToXML(header)),
        text(5, json.dumps({"parameters": choices})),
        *(struct.pack("<H", kinds[type(record)]) + record.to_bytes() for record in records),
    ]


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


@dataclass
class Answer:
    said: str = ""
    images: list = field(default_factory=list)

    @property
    def stored(self):
        return Path(re.search(r"Stored \d+ readouts as (.*)", self.said)[1])


def answer(connection):
    """Read up to the server's close, and hang up."""
    found = Answer()
    with connection, connection.makefile("rb") as replies:
        while (kind := struct.unpack("<H", replies.read(2))[0]) != 4:
            if kind == 5:
                found.said += replies.read(struct.unpack("<I", replies.read(4))[0]).decode().replace("\0", "\n")
            else:
                assert kind == 1022
                found.images.append(ismrmrd.Image.deserialize_from(replies.read))
    return found


@dataclass
class Server:
    process: subprocess.Popen
    log: Path
    port: int

    def send(self, *messages):
        connection = socket.create_connection(("127.0.0.1", self.port), PATIENCE_S)
        connection.sendall(b"".join(messages))
        return connection

    def ask(self, *messages):
        return answer(self.send(*messages, CLOSE))


@contextmanager
def serving(folder, output, *options, plugins=None):
    """`plugins` is a further folder on its path. It hears Ctrl-C, which a background job would ignore."""
    command = [sys.executable, "-m", "sparkling_tools", "serve", folder, "--port", 0, "-o", output, *options]
    path = os.pathsep.join(map(str, filter(None, [plugins, os.environ.get("PYTHONPATH")])))
    restore, log = partial(signal.signal, signal.SIGINT, signal.SIG_DFL), output.with_suffix(".log")
    with (
        log.open("w") as file,
        subprocess.Popen(
            list(map(str, command)), stderr=file, env=os.environ | {"PYTHONPATH": path}, preexec_fn=restore
        ) as process,
    ):
        try:
            wait_for(lambda: "Listening" in log.read_text() or process.poll() is not None)
            yield Server(process, log, int(re.search(r"Listening on 127.0.0.1 port (\d+)", log.read_text())[1]))
        finally:
            process.kill()
