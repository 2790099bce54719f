"""Who may ask: the Host check and the token."""

import base64
import hmac
import ipaddress
import secrets
from functools import lru_cache

from consumers.web.server import RefusalError, Request
from sketchops.settings.http import HttpSettings


class Access:
    """Off loopback, a token is made unless one is set or `http.require_token` is off."""

    def __init__(self, http: HttpSettings) -> None:
        given = http.required_token()
        is_exposed = given is None and http.require_token and not is_loopback(http.host)
        self.made_token = secrets.token_hex(16) if is_exposed else None
        self._token = given or self.made_token
        self._names = {"localhost", http.host.lower(), *(name.lower() for name in http.allowed_hosts)}
        self._checks_host = "*" not in self._names and (bool(http.allowed_hosts) or is_loopback(http.host))

    def check_host(self, request: Request) -> None:
        """Refuse unknown names: a web page can point its own name at 127.0.0.1, and then read what is served here."""
        name = _host_name(request.headers.get("Host", "localhost"))
        if self._checks_host and name not in self._names and _address(name) is None:
            raise RefusalError(421, "this host name is not served; use localhost, or add it to http.allowed_hosts")

    def may_see_ids(self, request: Request) -> bool:
        """The token counts as a bearer token, or as the password that a browser asks for."""
        if self._token is None:
            return True
        scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
        token = offered.strip().encode(errors="replace")
        try:
            token = base64.b64decode(token).partition(b":")[2] if scheme.lower() == "basic" else token
        except ValueError:
            return False
        return scheme.lower() in ("basic", "bearer") and hmac.compare_digest(token, self._token.encode())

    def check_token(self, request: Request) -> None:
        # Prometheus cannot know a token that was made at the start, so it gets the metrics without their ids.
        if not self.may_see_ids(request) and not (self.made_token and request.path == "/metrics"):
            raise RefusalError(
                401,
                "a token is required: send `Authorization: Bearer TOKEN`, or give it as the password in a browser",
                {"WWW-Authenticate": 'Basic realm="sketchops"'},
            )


def is_loopback(host: str) -> bool:
    address = _address(host)
    return host.lower() == "localhost" if address is None else address.is_loopback


def _host_name(header: str) -> str:
    name = header[1:].partition("]")[0] if header.startswith("[") else header.partition(":")[0]
    return name.lower().removesuffix(".")


@lru_cache(maxsize=16)
def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
