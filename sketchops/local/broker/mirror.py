"""Reads the user's Maven mirror and local repository from `~/.m2/settings.xml`, which jgo does not do."""

import os
import re
from pathlib import Path
from urllib.parse import quote
from xml.etree import ElementTree


def maven_settings() -> ElementTree.Element:
    path = Path.home() / ".m2" / "settings.xml"
    try:
        return ElementTree.parse(path).getroot() if path.is_file() else ElementTree.Element("settings")
    except ElementTree.ParseError as error:
        raise ValueError(f"{path} is not valid XML: {error}") from None


def local_repository(settings: ElementTree.Element) -> Path:
    return Path(_text(settings, "localRepository") or Path.home() / ".m2" / "repository")


def central_mirror(settings: ElementTree.Element) -> str | None:
    """The address, with its login, of the mirror that Maven would pick for its central repository."""
    mirrors = settings.findall("{*}mirrors/{*}mirror")
    named = [mirror for mirror in mirrors if _text(mirror, "mirrorOf") == "central"]
    for mirror in named + mirrors:
        patterns = {pattern.strip() for pattern in _text(mirror, "mirrorOf").split(",")}
        if patterns & {"central", "*", "external:*"} and "!central" not in patterns:
            if _text(mirror, "blocked") == "true":
                raise ValueError("settings.xml blocks the central repository")
            servers = settings.findall("{*}servers/{*}server")
            logins = [_login(server) for server in servers if _text(server, "id") == _text(mirror, "id")]
            return _text(mirror, "url").rstrip("/").replace("://", f"://{logins[0] if logins else ''}", 1)
    return None


def _text(element: ElementTree.Element, tag: str) -> str:
    text = element.findtext(f"{{*}}{tag}", "").strip().replace("${user.home}", str(Path.home()))
    return re.sub(r"\$\{env\.(\w+)\}", lambda found: os.environ.get(found[1], found[0]), text)


def _login(element: ElementTree.Element) -> str:
    user, password = _text(element, "username"), _text(element, "password")
    return f"{quote(user, safe='')}:{quote(password, safe='')}@" if user else ""
