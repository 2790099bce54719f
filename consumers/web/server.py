"""An aiohttp server on a background thread, with a bound on everything that a client can make it spend."""

import asyncio
import logging
import socket
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field

import msgspec
from aiohttp import web

from sketchops.errors import InputError, SketchopsError

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 256
MAX_LINE_BYTES, MAX_HEADER_BYTES, MAX_HEADERS = 64 * 1024, 16 * 1024, 64
MAX_BODY_BYTES = 1024 * 1024  # As in aiohttp.
PATIENCE_SECONDS = 20  # For a client to send a request, or to read a piece of an answer.
# Serving shares the interpreter's lock with the intake, so over each short span it rests for as long as it worked.
_PACE_SECONDS, _LONGEST_REST = 0.01, 0.25
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Server": "sketchops",
    "X-Content-Type-Options": "nosniff",
}

Request = web.BaseRequest


@dataclass
class Reply:
    """A download has a first piece as its `body`, and the others in `rest`. `done` is called however it ends."""

    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: int = 200
    headers: Mapping[str, str] = field(default_factory=dict)
    rest: AsyncIterator[bytes] | None = None
    done: Callable[[], None] = lambda: None

    @classmethod
    def json(cls, body: object, status: int = 200) -> "Reply":
        return cls(msgspec.json.encode(body) + b"\n", "application/json", status)


class RefusalError(Exception):
    """It is answered as `{"error": why}`. So is an `InputError`, with the status 400."""

    def __init__(self, status: int, why: str, headers: Mapping[str, str] | None = None) -> None:
        self.reply = Reply.json({"error": why}, status)
        self.reply.headers = headers or ({"Retry-After": "1"} if status == 503 else {})


def require_get(request: Request) -> None:
    if request.method not in ("GET", "HEAD"):
        raise RefusalError(405, "this server is read-only; use GET", {"Allow": "GET, HEAD"})


class _Connections(web.Server):
    def connection_made(self, handler: web.RequestHandler, transport: asyncio.Transport) -> None:
        super().connection_made(handler, transport)
        transport.set_write_buffer_limits(0)  # So that no answer is left to wait for its reader without a limit.
        if len(self.connections) > 2 * MAX_CONNECTIONS:  # Those past the first limit only get a 503.
            transport.abort()


class BackgroundServer:
    """`respond` is given whole requests on the server's event loop, so it must leave slow work to a `Throttle`."""

    def __init__(self, respond: Callable[[Request], Awaitable[Reply]], host: str, port: int) -> None:
        listener = _listen(host, port)
        self.address: tuple[str, int] = listener.getsockname()[:2]
        self._respond, self._closing = respond, Future[None]()
        self._paced_at = self._worked_until = 0.0
        logging.getLogger("aiohttp.server").disabled = True  # It logs an error for every malformed request.
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run(listener)), name="http", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set_result(None)
        self._thread.join()

    async def _run(self, listener: socket.socket) -> None:
        self._server = _Connections(
            self._serve,
            access_log=None,
            auto_decompress=False,
            keepalive_timeout=PATIENCE_SECONDS,
            max_line_size=MAX_LINE_BYTES,
            max_field_size=MAX_HEADER_BYTES,
            max_headers=MAX_HEADERS,
        )
        listening = await asyncio.get_running_loop().create_server(self._server, sock=listener, backlog=1024)
        await asyncio.wrap_future(self._closing)
        listening.close()
        for transport in filter(None, (connection.transport for connection in self._server.connections)):
            transport.abort()

    async def _serve(self, request: Request) -> web.StreamResponse:
        self._pace()
        try:
            if len(self._server.connections) > MAX_CONNECTIONS:
                raise RefusalError(503, "too many connections are open", {"Retry-After": "1", "Connection": "close"})
            if request.body_exists:
                await _read_body(request)
            reply = await self._respond(request)
        except RefusalError as refusal:
            reply = refusal.reply
        except InputError as error:
            reply = Reply.json({"error": str(error)}, 400)
        except Exception:
            log.exception("failed to answer a request for %r", request.path[:200])
            reply = Reply.json({"error": "the request failed; the server's log has the cause"}, 500)
        try:
            return await _send(request, reply)
        except Exception as error:
            if not isinstance(error, ConnectionError | TimeoutError):
                log.exception("failed to finish a download")
            if request.transport is not None:
                request.transport.abort()  # A file that is cut short must not pass for a whole one.
            raise
        finally:
            reply.done()

    def _pace(self) -> None:
        if (span := time.monotonic() - self._paced_at) >= _PACE_SECONDS:
            if (owed := 2 * (time.thread_time() - self._worked_until) - span) > 0:
                time.sleep(min(owed, _LONGEST_REST))
            self._paced_at, self._worked_until = time.monotonic(), time.thread_time()


async def _read_body(request: Request) -> None:
    too_large = RefusalError(413, f"the body of a request may have at most {MAX_BODY_BYTES:,} bytes")
    if (request.content_length or 0) > MAX_BODY_BYTES:
        raise too_large
    if request.headers.get("Expect", "").lower() == "100-continue" and request.transport is not None:
        request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
    try:
        await asyncio.wait_for(request.read(), PATIENCE_SECONDS)
    except web.HTTPRequestEntityTooLarge:
        raise too_large from None
    except (ConnectionError, TimeoutError, web.RequestPayloadError):
        raise RefusalError(400, "the body of the request did not arrive whole") from None


async def _send(request: Request, reply: Reply) -> web.StreamResponse:
    headers = {**_HEADERS, "Content-Type": reply.content_type, **reply.headers}
    if reply.rest is None:
        response: web.StreamResponse = web.Response(body=reply.body, status=reply.status, headers=headers)
        await response.prepare(request)
    else:
        await (response := web.StreamResponse(status=reply.status, headers=headers)).prepare(request)
        piece = None if request.method == "HEAD" else reply.body
        while piece is not None:
            await asyncio.wait_for(response.write(piece), PATIENCE_SECONDS)
            piece = await anext(reply.rest, None)
    if "Connection" in reply.headers:
        response.force_close()
    async with asyncio.timeout(PATIENCE_SECONDS):
        await response.write_eof()
    return response


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise SketchopsError(
            f"cannot serve HTTP on {host} port {port}: {error.strerror}. "
            "Name another with --http-host or --http-port (0 picks a free port)."
        ) from None
