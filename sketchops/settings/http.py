"""The `http` section: the endpoint of a worker or an aggregator."""

from pathlib import Path
from typing import Annotated

from sketchops.errors import SettingsError
from sketchops.settings.base import SettingsSection, Within, repr_of

MAX_TOKEN_LENGTH = 1024


class HttpSettings(SettingsSection, frozen=True):
    host: str = "127.0.0.1"
    port: Annotated[int, Within(0, 65535)] = 0
    token: str | None = None
    token_file: str | None = None
    require_token: bool = True
    allowed_hosts: tuple[str, ...] = ()

    def check(self) -> None:
        if not self.host:
            raise SettingsError("host is empty; give 127.0.0.1 for this machine alone, or 0.0.0.0 for every interface")
        if self.token is not None and self.token_file is not None:
            raise SettingsError("token and token_file both give the token; keep only one of them")
        if not self.require_token and (self.token is not None or self.token_file is not None):
            raise SettingsError("require_token is false, and yet a token is given; keep only one of the two")
        if self.token is not None:
            _check_token(self.token, "token")

    def __repr__(self) -> str:
        return repr_of(self, token=self.token and "***")

    def required_token(self) -> str | None:
        """The token that requests must carry, from the setting or from its file."""
        if self.token_file is None:
            return self.token
        try:
            with Path(self.token_file).open(encoding="utf-8-sig", errors="replace") as file:
                token = file.read(2 * MAX_TOKEN_LENGTH).strip()
        except OSError as error:
            raise SettingsError(f"cannot read http.token_file {self.token_file}: {error.strerror}") from None
        _check_token(token, f"the token in {self.token_file}")
        return token


def _check_token(token: str, name: str) -> None:
    if not 0 < len(token) <= MAX_TOKEN_LENGTH or not all("!" <= character <= "~" for character in token):
        raise SettingsError(
            f"{name} must be 1 to {MAX_TOKEN_LENGTH} ASCII characters with no spaces; `openssl rand -hex 16` makes one"
        )
