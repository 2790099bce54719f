"""An HTTP server on a background thread, with a bound on everything that a client can make it spend.

Uvicorn's event loop reads the requests and gives the answers that are at hand. A WSGI application on threads gives the
others. A trip to a thread costs several times as much as a lookup.
"""

import asyncio
import io
import logging
import math
import socket
import sys
import threading
import time
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any
from wsgiref.types import WSGIApplication, WSGIEnvironment

import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge, RequestHeaderFieldsTooLarge

from consumers.web.responses import SAFETY_HEADERS, refusal
from sketchops.errors import SketchopsError

THREADS = 22
MAX_CONNECTIONS = 256
MAX_HEADER_BYTES = 64 * 1024
MAX_BODY_BYTES = 1024 * 1024
MAX_UNSENT_BYTES = 256 * 1024  # Of a download, which then waits for its reader.
TRANSFER_SECONDS = 10.0
IDLE_SECONDS = 20
# Serving shares the interpreter's lock with the intake, so over each short span it rests for as long as it worked.
_PACE_SECONDS = 0.01
_RETRY_SECONDS, _WATCH_SECONDS = 0.002, 0.25
_JSON_TYPE = (b"content-type", b"application/json")

# Gives a JSON answer without waiting, or None to leave the request to a thread. BlockingIOError has it asked again.
QuickAnswer = Callable[[WSGIEnvironment], bytes | None]


class _Connection(HttpToolsProtocol):
    """Uvicorn times out only the silence between requests, and takes a header of any size."""

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        transport.set_write_buffer_limits(MAX_UNSENT_BYTES)
        transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._receiving_since, self._sending_since = time.monotonic(), math.inf
        self._head_bytes: int | None = 0  # None past the head of a request.
        if len(self.connections) > 2 * MAX_CONNECTIONS:  # Those past the first limit only get a 503.
            transport.abort()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if self._head_bytes is not None:
            self._head_bytes += len(data)
            if self._head_bytes > MAX_HEADER_BYTES:
                self.send_400_response(f"the head of a request may have at most {MAX_HEADER_BYTES:,} bytes")

    def on_message_begin(self) -> None:
        self._receiving_since, self._head_bytes = time.monotonic(), 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._receiving_since = math.inf
        super().on_message_complete()

    def resume_writing(self) -> None:
        self._sending_since = math.inf
        super().resume_writing()

    def drop_if_slow(self, now: float) -> None:
        self._sending_since = min(self._sending_since, now) if self.transport.get_write_buffer_size() else math.inf
        if now - self._receiving_since > TRANSFER_SECONDS or now - self._sending_since > IDLE_SECONDS:
            self.transport.abort()


class BackgroundServer:
    """Only a whole request gets a thread, and only a download keeps it while the client reads."""

    def __init__(self, application: WSGIApplication, quick: QuickAnswer, host: str, port: int) -> None:
        listener = _listen(host, port)
        self.address: tuple[str, int] = listener.getsockname()[:2]
        self._application, self._quick = application, quick
        self._threads = asyncio.Semaphore(THREADS)
        self._paced_at = self._worked_until = self._threads_worked = 0.0
        logging.getLogger("uvicorn.error").setLevel(logging.ERROR)  # It warns of every malformed request.
        config = uvicorn.Config(
            self._serve,
            http=_Connection,
            ws="none",
            lifespan="off",
            interface="asgi3",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            headers=[("Server", "sketchops"), *SAFETY_HEADERS.items()],
            limit_concurrency=MAX_CONNECTIONS,
            timeout_keep_alive=IDLE_SECONDS,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run(listener)), name="http", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._server.should_exit = self._server.force_exit = True
        self._thread.join()

    async def _run(self, listener: socket.socket) -> None:
        serving = asyncio.create_task(self._server.serve([listener]))
        while not serving.done():
            await asyncio.wait([serving], timeout=_WATCH_SECONDS)
            for connection in list(self._server.server_state.connections):
                assert isinstance(connection, _Connection)
                connection.drop_if_slow(math.inf if self._server.should_exit else time.monotonic())
                if self._server.should_exit:
                    connection.transport.abort()
        serving.result()

    async def _serve(self, scope: Any, receive: Any, send: Any) -> None:
        self._pace()
        application = self._application
        try:
            if (environ := await _read(scope, receive)) is None:
                return
            while not self._server.should_exit:
                try:
                    body = self._quick(environ)
                except BlockingIOError:
                    await asyncio.sleep(_RETRY_SECONDS)
                    continue
                finally:
                    environ["wsgi.input"].seek(0)
                if body is None:
                    break
                headers = [_JSON_TYPE, (b"content-length", b"%d" % len(body))]
                await send({"type": "http.response.start", "status": 200, "headers": headers})
                await send({"type": "http.response.body", "body": body})
                return
        except HTTPException as error:
            application, environ = refusal(error), {"REQUEST_METHOD": scope["method"]}
            application.headers["Connection"] = "close"
        with suppress(asyncio.CancelledError):  # The server is closing, which is no failure of the request.
            await self._run_on_threads(application, environ, receive, send)

    async def _run_on_threads(self, application: Any, environ: WSGIEnvironment, receive: Any, send: Any) -> None:
        start: dict[str, Any] = {"type": "http.response.start"}

        def start_response(status: str, headers: list[tuple[str, str]]) -> None:
            start["status"] = int(status[:3])
            start["headers"] = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in headers]

        def pieces() -> Generator[bytes]:
            body = application(environ, start_response)
            try:
                yield from body
            finally:
                getattr(body, "close", lambda: None)()

        # One thread does it all, since a download measures its own processor time.
        def respond() -> None:
            def tell(message: Mapping[str, Any]) -> None:
                sent = asyncio.run_coroutine_threadsafe(send(message), loop)
                while wait([sent], _WATCH_SECONDS).not_done and not self._server.should_exit:
                    pass
                sent.result(0)

            began, stream = time.thread_time(), pieces()
            piece = next(stream, None)
            self._threads_worked += min(time.thread_time() - began, _PACE_SECONDS)  # Slow ones have throttles.
            try:
                tell(start)
                while piece is not None and not left.done():
                    tell({"type": "http.response.body", "body": piece, "more_body": True})
                    piece = next(stream, None)
            finally:
                stream.close()

        loop, left = asyncio.get_running_loop(), asyncio.ensure_future(_until_gone(receive))
        try:
            async with self._threads:
                await _on_daemon_thread(respond)
            await send({"type": "http.response.body"})
        finally:
            left.cancel()

    def _pace(self) -> None:
        if (span := time.monotonic() - self._paced_at) >= _PACE_SECONDS:
            worked, self._threads_worked = time.thread_time() - self._worked_until + self._threads_worked, 0.0
            if (owed := 2 * worked - span) > 0:
                time.sleep(min(owed, _WATCH_SECONDS))
            self._paced_at, self._worked_until = time.monotonic(), time.thread_time()


async def _on_daemon_thread(work: Callable[[], None]) -> None:
    """An executor's threads would hold up the end of the process until a slow lookup is done."""
    done: Future[None] = Future()
    done.set_running_or_notify_cancel()

    def run() -> None:
        try:
            work()
        except BaseException as error:
            done.set_exception(error)
        else:
            done.set_result(None)

    threading.Thread(target=run, name="request", daemon=True).start()
    await asyncio.wrap_future(done)


async def _until_gone(receive: Any) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass


async def _read(scope: Any, receive: Any) -> WSGIEnvironment | None:
    """The whole request. None if the client has left."""
    environ = {
        "REQUEST_METHOD": scope["method"],
        "PATH_INFO": scope["path"].encode().decode("latin-1"),
        "QUERY_STRING": scope["query_string"].decode("latin-1"),
        "wsgi.errors": sys.stderr,
        "wsgi.input_terminated": True,
    }
    size, body = len(scope["raw_path"]) + len(scope["query_string"]), b""
    for name, value in scope["headers"]:
        size += len(name) + len(value)
        key, text = "HTTP_" + name.decode("latin-1").upper().replace("-", "_"), value.decode("latin-1")
        if b"_" not in name:  # It would pass for the header that has a hyphen there.
            environ[key] = f"{environ[key]}, {text}" if key in environ else text
    if size > MAX_HEADER_BYTES:
        raise RequestHeaderFieldsTooLarge(f"the head of a request may have at most {MAX_HEADER_BYTES:,} bytes")
    length, has_more = int(environ.get("HTTP_CONTENT_LENGTH", 0)), "HTTP_TRANSFER_ENCODING" in environ
    while length <= MAX_BODY_BYTES and (has_more or len(body) < length):
        if (message := await receive())["type"] == "http.disconnect":
            return None
        body, has_more = body + message["body"], message["more_body"]
        length = max(length, len(body))
    if length > MAX_BODY_BYTES:
        raise RequestEntityTooLarge(f"the body of a request may have at most {MAX_BODY_BYTES:,} bytes")
    environ["wsgi.input"] = io.BytesIO(body)
    return environ


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise SketchopsError(
            f"cannot serve HTTP on {host} port {port}: {error.strerror}. "
            "Name another with --http-host or --http-port (0 picks a free port)."
        ) from None
