"""A WSGI server on a background thread, with a bound on everything that a client can make it spend."""

import logging
import socket
import threading
import time
from collections import deque
from collections.abc import Iterable
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from waitress import wasyncore
from waitress.server import create_server

from sketchops.errors import SketchopsError

THREADS = 22
MAX_CONNECTIONS = 128
MAX_HEADER_BYTES = 64 * 1024
MAX_BODY_BYTES = 1024 * 1024
MAX_UNSENT_BYTES = 256 * 1024  # Of a download, which then waits for its reader.
TRANSFER_SECONDS = 10.0
IDLE_SECONDS = 20
# Serving shares the interpreter's lock with the intake. It rests this many times as long as it worked.
REST_RATIO = 3.0
MAX_REST_SECONDS = 0.25


class BackgroundServer:
    """Runs waitress, which reads whole requests and buffers whole answers, so only a slow download holds a thread."""

    def __init__(self, application: WSGIApplication, host: str, port: int) -> None:
        listener = _listen(host, port)
        self.address: tuple[str, int] = listener.getsockname()[:2]
        self._application = application
        self._sockets: dict[int, Any] = {}
        self._work_seconds: deque[float] = deque()
        self._transfers: dict[object, float] = {}
        self._stopping = threading.Event()
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # It warns of every request that has to wait.
        self._server: Any = create_server(
            self._serve,
            map=self._sockets,
            sockets=[listener],
            threads=THREADS,
            connection_limit=MAX_CONNECTIONS,
            max_request_header_size=MAX_HEADER_BYTES,
            max_request_body_size=MAX_BODY_BYTES,
            inbuf_overflow=2 * MAX_BODY_BYTES,
            outbuf_high_watermark=MAX_UNSENT_BYTES,
            channel_timeout=IDLE_SECONDS,
            cleanup_interval=1,
            log_socket_errors=False,
            ident="sketchops",
        )
        self._thread = threading.Thread(target=self._run, name="http", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._server.pull_trigger()
        self._thread.join()
        self._server.task_dispatcher.shutdown(timeout=1)
        wasyncore.close_all(self._sockets)

    def _serve(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        started = time.thread_time()
        try:
            return self._application(environ, start_response)
        finally:
            self._work_seconds.append(time.thread_time() - started)

    def _run(self) -> None:
        while not self._stopping.is_set():
            started = time.thread_time()
            wasyncore.loop(timeout=1, use_poll=True, map=self._sockets, count=1)
            self._drop_slow_clients(time.monotonic())
            worked = time.thread_time() - started
            while self._work_seconds:
                worked += self._work_seconds.popleft()
            time.sleep(min(REST_RATIO * worked, MAX_REST_SECONDS))

    def _drop_slow_clients(self, now: float) -> None:
        """Waitress only times out silence, so a client that sends or reads a byte at a time needs a deadline."""
        transfers = {}
        for channel in list(self._server.active_channels.values()):
            if not channel.requests and (channel.request is not None or channel.total_outbufs_len):
                transfers[channel] = self._transfers.get(channel, now)
                if now - transfers[channel] > TRANSFER_SECONDS:
                    channel.handle_close()
            elif channel.total_outbufs_len and time.time() - channel.last_activity > IDLE_SECONDS:
                channel.handle_close()  # A download that nobody reads.
        self._transfers = transfers


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise SketchopsError(
            f"cannot serve HTTP on {host} port {port}: {error.strerror}. "
            "Name another with --http-host or --http-port (0 picks a free port)."
        ) from None
