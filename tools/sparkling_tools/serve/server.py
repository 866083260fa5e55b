"""Listening for clients, each of which gets a thread."""

import ipaddress
import logging
import os
import socket
import socketserver
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

from sparkling_core import InputError
from sparkling_core._support.arguments import argument, is_count, naming_wrong_types, require_count
from sparkling_core._support.staging import locked
from sparkling_core.errors import log, warn
from sparkling_core.registry import installed
from sparkling_imaging.files.outputs import DerivedImage
from sparkling_imaging.recon.settings import DEFAULT_SETTINGS, ReconSettings
from sparkling_imaging.recon.writing import Outputs, where_suited
from sparkling_tools.serve.queue import Queue
from sparkling_tools.serve.session import Service, Session
from sparkling_tools.serve.spool import RAW, SPOOL, store

MAX_CLIENTS = 16
#: Of the limits in GB and in s. A socket cannot wait much longer.
_LARGEST = 1_000_000


@naming_wrong_types
def serve(
    folder: str | Path,
    settings: ReconSettings = DEFAULT_SETTINGS,
    *,
    port: int = 9002,
    host: str = "127.0.0.1",
    output: str | Path | None = None,
    derive: Sequence[str] = (),
    max_scan_gb: float = 64,
    min_free_gb: float = 1,
    max_idle_s: float = 600,
    max_queue: int = 4,
    max_recon_s: float = 7200,
) -> None:
    """Reconstruct scans that arrive as an MRD stream, and send their images back, until Ctrl-C.

    Each scan is stored before it is reconstructed. What happens goes to the logger "sparkling". The protocol has
    neither authentication nor encryption.

    Args:
        folder: A run; or a folder of runs and `.seq` files, of which each scan's signature picks one.
        settings: As for `recon`. Only the installed plugins can be used.
        port: The TCP port. With 0 the system picks one, which is logged.
        host: The address to listen on. By default only this machine can connect.
        output: The folder in which each scan gets one of its own, with `raw.mrd` and `image.nii.gz`. Default:
            `received`, in `folder`.
        derive: The `DerivedImage` plugins for every scan that suits them. A client may ask for others.
        max_scan_gb: The most that one client may send.
        min_free_gb: The room on the disk that raw data may not take.
        max_idle_s: How long a client may neither send nor read.
        max_queue: How many scans may be in reconstruction or wait for it. A further one is only stored.
        max_recon_s: How long a reconstruction may take.

    Raises:
        InputError: An argument will not do, the port is taken, or another server uses `output`.
    """
    if not (folder := Path(folder).absolute()).is_dir():
        raise InputError("no such folder.", source=folder, remedy="Name a run, or a folder of runs.")
    if not (is_count(port, 0) and port < 2**16):
        raise InputError(f"{argument('port', port)} should be from 0 to 65535.")
    sizes = {"max_scan_gb": max_scan_gb, "min_free_gb": min_free_gb}
    for name, limit in (sizes | {"max_idle_s": max_idle_s, "max_recon_s": max_recon_s}).items():
        if not (isinstance(limit, Real) and 0 < limit <= _LARGEST):
            raise InputError(f"{argument(name, limit)} should be above 0, and at most {_LARGEST:,}.")
    require_count("max_queue", max_queue)
    derive = where_suited(derive)
    Outputs(Path(), "nifti", derive, settings, installed())  # A slip in a name or an option should show now.
    service = Service(
        output=folder / "received" if output is None else Path(output).absolute(),
        queue=Queue(folder, settings, max_queue, max_recon_s),
        derive=derive,
        offered=[entry.name for entry in installed().entries(DerivedImage.kind)],
        max_idle_s=max_idle_s,
        **sizes,
    )
    with locked(service.output, lock_in=service.output), _Server(host, port, service) as server:
        for spool in sorted(service.output.glob(f"*/{SPOOL}")):
            try:
                if readouts := store(spool):
                    log.info("Recovered %d readouts as %s", readouts, spool.with_name(RAW))
            except (InputError, OSError) as error:
                warn(f"{spool} is left as it is: {error}")
        host, port = server.socket.getsockname()[:2]
        if not ipaddress.ip_address(host).is_loopback:
            warn(f"There is no authentication or encryption: anyone who can reach {host} can send scans.")
        log.info("Listening on %s port %d. Scans are stored in %s", host, port, service.output)
        with suppress(KeyboardInterrupt):
            server.serve_forever()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = os.name == "posix"  # On Windows it would take a port that is in use.
    request_queue_size = 2 * MAX_CLIENTS

    def __init__(self, host: str, port: int, service: Service) -> None:
        self._service, self._connections = service, set[socket.socket]()
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), socketserver.BaseRequestHandler)
        except OSError as error:
            raise InputError(f"cannot listen on {host} port {port}: {error.strerror or error}.") from error

    def verify_request(self, request: Any, _: Any) -> bool:
        """One client too many is refused from here, so that it gets no thread."""
        if len(self._connections) < MAX_CLIENTS:
            self._connections.add(request)
            return True
        session = Session(request, self._service)
        session.tell(logging.ERROR, f"No image, and nothing is stored: {MAX_CLIENTS} other clients are connected.")
        session.close()
        return False

    def finish_request(self, request: Any, _: Any) -> None:
        session = Session(request, self._service)
        try:
            session.run()
        finally:
            session.close()

    def close_request(self, request: Any) -> None:
        self._connections.discard(request)
        request.close()

    def server_close(self) -> None:
        """End every session, and wait until each has stored what it has."""
        self._service.queue.stopping.set()
        for connection in self._connections.copy():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        super().server_close()
