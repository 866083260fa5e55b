"""One client: its scan is received, stored, reconstructed and answered, in that order."""

import json
import logging
import shutil
import socket
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sparkling_core import InputError
from sparkling_core._support.arguments import argument
from sparkling_core.errors import log
from sparkling_tools.serve.queue import Queue
from sparkling_tools.serve.spool import RAW, SPOOL, store
from sparkling_tools.serve.stream import Kind, messages, note, packed

#: How long a client that has its answer may go on sending.
_LINGER_S = 5
_CHUNK_BYTES = 1 << 16


@dataclass(frozen=True)
class Service:
    """What all sessions share. `serve` explains the limits."""

    output: Path
    queue: Queue
    #: The derived images that every scan gets, and those that a client may ask for.
    derive: Sequence[str]
    offered: Sequence[str]
    max_scan_gb: float
    min_free_gb: float
    max_idle_s: float


class Session:
    """Nothing of the stream is used here but its sizes, and its choices among the names on offer."""

    def __init__(self, connection: socket.socket, service: Service) -> None:
        self._connection, self._service, self._derive = connection, service, [*service.derive]
        self._spool: Path | None = None
        self._is_heard = True
        connection.settimeout(service.max_idle_s)

    def run(self) -> None:
        try:
            is_whole = self._received()
            if self._spool is not None and (readouts := store(self._spool)):
                self.tell(logging.INFO, f"Stored {readouts} readouts as {self._spool.with_name(RAW)}")
                if is_whole:
                    self._answer(self._spool.with_name(RAW))
            elif is_whole:
                raise InputError("the stream has no readouts.")
        except (InputError, OSError) as error:
            self.tell(logging.ERROR, f"No image: {error}")
            if self._spool is not None and self._spool.exists():
                self.tell(logging.INFO, f"The scan is kept as {self._spool}. The next start makes {RAW} of it.")

    def tell(self, level: int, text: str) -> None:
        """Write to the server's log and the client's."""
        log.log(level, "%s: %s", self._spool.parent.name if self._spool else "A client", text)
        self._send(note(level, text))

    def close(self) -> None:
        """Closing a socket with unread data resets it, and the client may then never see why it was refused."""
        self._send(packed(Kind.CLOSE))
        deadline = time.monotonic() + _LINGER_S
        with suppress(OSError):
            self._connection.shutdown(socket.SHUT_WR)
            while (left_s := deadline - time.monotonic()) > 0:
                self._connection.settimeout(left_s)
                if not self._connection.recv(_CHUNK_BYTES):
                    break

    def _received(self) -> bool:
        """Return whether the client has sent all. If not, it is told why."""
        try:
            self._receive()
        except TimeoutError:
            problem = f"nothing came within {argument('max_idle_s', self._service.max_idle_s)}."
        except (EOFError, ConnectionError):
            stopped = self._service.queue.stopping.is_set()
            problem = "the server was stopped." if stopped else "the connection was cut before the scan's end."
        except OSError as error:
            problem = f"the scan cannot be stored: {error.strerror or error}."
        except InputError as error:
            problem = str(error)
        else:
            return True
        self.tell(logging.ERROR, f"No image: {problem}")
        return False

    def _receive(self) -> None:
        service, size_gb = self._service, 0.0
        with self._connection.makefile("rb") as stream:
            for kind, body in messages(stream):
                if (size_gb := size_gb + len(body) / 1e9) > service.max_scan_gb:
                    raise InputError(f"the scan is larger than {argument('max_scan_gb', service.max_scan_gb)}.")
                if kind in (Kind.CONFIG_NAME, Kind.CONFIG_TEXT, Kind.TEXT):
                    asked = _asked(body)
                    self._derive += [name for name in service.offered if name in asked and name not in self._derive]
                    continue
                if (kind == Kind.HEADER) != (self._spool is None):
                    raise InputError("the stream is malformed: it should have one header, before its data.")
                # For a moment the ISMRMRD file lies beside the spool.
                if shutil.disk_usage(service.output).free / 1e9 - size_gb < service.min_free_gb:
                    raise InputError(
                        f"the disk would have less room than {argument('min_free_gb', service.min_free_gb)}."
                    )
                if self._spool is None:  # Only its owner can enter such a folder.
                    self._spool = Path(tempfile.mkdtemp("", time.strftime("%Y%m%d-%H%M%S-"), service.output), SPOOL)
                    self._spool.touch(0o600)
                with self._spool.open("ab") as file:
                    file.write(packed(kind, body))

    def _answer(self, raw: Path) -> None:
        """The images go through a file, so that a slow client does not hold up the queue."""
        with tempfile.TemporaryFile(dir=raw.parent) as replies:
            for level, text in self._service.queue.reconstruct(raw, self._derive, replies):
                self.tell(level, text)
            sent_bytes = 0
            while self._is_heard and (chunk := replies.read(_CHUNK_BYTES)):
                self._send(chunk)
                sent_bytes += len(chunk)
        if not self._is_heard:
            self.tell(logging.WARNING, f"The client has gone, or does not read. All is in {raw.parent}")
        elif sent_bytes:
            self.tell(logging.INFO, f"Sent the images, which are also in {raw.parent}")

    def _send(self, data: bytes) -> None:
        try:
            if self._is_heard:
                self._connection.sendall(data)
        except OSError:
            self._is_heard = False


def _asked(text: bytes) -> list[object]:
    """Return the name of a configuration, or of a console's JSON its `config` and the boxes that are ticked."""
    with suppress(ValueError, RecursionError):
        match json.loads(text):
            case {"parameters": dict(chosen)}:
                return [chosen.get("config"), *(key for key in chosen if chosen[key] in (True, "true", "True"))]
    return [text.decode(errors="replace")]
