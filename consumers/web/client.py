"""Asking a running aggregator a question over HTTP."""

import json
import time
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any
from urllib.parse import SplitResult, urlencode, urlsplit

from consumers.web.questions import LISTS, PARAMETERS, Question
from sketchops.errors import InputError, SettingsError, SketchopsError

TIMEOUT_SECONDS = 120
BUSY_ATTEMPTS = 5
_MAX_ANSWER_BYTES = 64 * 2**20


def ask(url: str, question: Question, token: str | None) -> dict[str, Any]:
    """Follows no redirect and uses no proxy, so the token goes only to the address that was named."""
    address = _checked(url)
    status, answer = _exchange(address, question, token)
    for _ in range(BUSY_ATTEMPTS - 1):
        if status != 503:
            break
        time.sleep(1)
        status, answer = _exchange(address, question, token)
    if status == 401:
        problem = "refused the token" if token else "requires a token"
        raise SettingsError(f"{url} {problem}; give it in SKETCHOPS_HTTP_TOKEN or http.token_file")
    if status == 413:
        raise InputError("the side is too large to send; name the smaller side, or leave out --url")
    if not isinstance(answer, dict) or (status != 200 and "error" not in answer):
        raise SketchopsError(f"{url} does not answer as a sketchops aggregator does (HTTP {status})")
    if status != 200:
        raise (InputError if status == 400 else SketchopsError)(f"{url} answered: {answer['error']}")
    return answer


def _checked(url: str) -> SplitResult:
    try:
        address = urlsplit(url if "://" in url else f"http://{url}")
        usable = address.scheme in ("http", "https") and address.hostname and address.port != 0
    except ValueError:
        usable = False
    if not usable or "@" in address.netloc or not (url.isascii() and url.isprintable()) or " " in url:
        raise SettingsError("--url takes the aggregator's address with no login, such as http://127.0.0.1:9464")
    return address


def _exchange(address: SplitResult, question: Question, token: str | None) -> tuple[int, Any]:
    path = f"{address.path.rstrip('/')}/api/{question.kind}"
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    fields: dict[str, object] = {
        "without": question.without,
        "without_link": question.without_links,
        "without_edge": [end for pair in question.without_edges for end in pair],
    }
    if question.kind == "cut":
        method, body = "POST", json.dumps({"side": question.vertices}, separators=(",", ":"))
    else:
        method, body = "GET", None
        fields |= zip(PARAMETERS[question.kind], question.vertices, strict=True)
        fields |= {"offset": question.offset} if question.kind == "component" else {}
        fields |= {"limit": question.limit} if question.kind in LISTS else {}
        fields |= {} if question.tag is None else {"tag": question.tag}
    path = f"{path}?{urlencode(fields, doseq=True)}"
    connect = HTTPSConnection if address.scheme == "https" else HTTPConnection
    connection = connect(address.netloc, timeout=TIMEOUT_SECONDS)
    try:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        text = response.read(_MAX_ANSWER_BYTES)
    except (OSError, HTTPException) as error:
        raise SketchopsError(
            f"cannot reach {address.geturl()}: {error}. `sketchops aggregate` prints its address when it starts."
        ) from None
    finally:
        connection.close()
    try:
        return response.status, json.loads(text)
    except (ValueError, RecursionError):
        return response.status, None
