"""How answers and refusals are written."""

import msgspec
from werkzeug.exceptions import HTTPException
from werkzeug.wrappers import Response

SAFETY_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def json_bytes(body: object) -> bytes:
    return msgspec.json.encode(body) + b"\n"


def json_response(body: object, status: int = 200) -> Response:
    return Response(json_bytes(body), status, mimetype="application/json")


def refusal(error: HTTPException) -> Response:
    """The error as `{"error": why}`, with the headers that belong to it, such as Allow or Retry-After."""
    response = json_response({"error": error.description}, error.code or 500)
    response.headers.extend((name, value) for name, value in error.get_headers() if name != "Content-Type")
    return response
