"""Keeps Apache Kafka's jars in the user's cache folder, and lets none run whose hash is not the pinned one."""

import hashlib
import logging
import math
import os
import re
import shutil
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from urllib.parse import unquote, urlsplit

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from sketchops.errors import SketchopsError
from sketchops.local.broker.java import NoBrokerError
from sketchops.local.broker.mirror import central_mirror, local_repository, maven_settings
from sketchops.local.processes import scratch_folder

KAFKA_VERSION = "4.4.0"

_STALL_SECONDS = 120


class WrongJarError(SketchopsError):
    """A repository sent other bytes than the pinned ones."""


@dataclass(frozen=True)
class Jar:
    sha256: str
    group: str
    artifact: str
    version: str

    @property
    def name(self) -> str:
        return f"{self.artifact}-{self.version}.jar"

    @property
    def coordinates(self) -> str:
        return f"{self.group}:{self.artifact}:{self.version}"

    def is_in(self, folder: Path) -> bool:
        try:
            with (folder / self.name).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest() == self.sha256
        except OSError:
            return False


def pinned_jars() -> list[Jar]:
    lines = files(__package__).joinpath("jars.txt").read_text().splitlines()
    return [Jar(*re.split("[ :]", line)) for line in lines if not line.startswith("#")]


def cache_folder() -> Path:
    root = os.environ.get("SKETCHOPS_CACHE_DIR") or user_cache_path("sketchops")
    return Path(root).absolute() / f"kafka-{KAFKA_VERSION}"


def ensure_jars(jars: list[Jar], patience: float, notify: Callable[[str], None]) -> list[Path]:
    """The paths of the checked jars. A repository that is silent for `patience` seconds counts as out of reach."""
    folder = cache_folder()
    if not all(jar.is_in(folder) for jar in jars):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = FileLock(folder / "download.lock")
            try:
                lock.acquire(timeout=0)
            except Timeout:
                notify("Waiting for another process to download Apache Kafka")
                lock.acquire()
        except OSError as error:
            raise NoBrokerError(f"cannot write to {folder}: {error.strerror}; set SKETCHOPS_CACHE_DIR") from None
        try:
            if missing := [jar for jar in jars if not jar.is_in(folder)]:
                notify(f"Downloading Apache Kafka {KAFKA_VERSION} to {folder}; this happens once")
                _download(missing, folder, patience)
        except (OSError, RuntimeError, ValueError) as error:
            cause = re.sub(r"//[^/\s]*@", "//***@", str(error))
            raise NoBrokerError(f"the download failed: {cause[:300]}") from None
        finally:
            lock.release()
    return [folder / jar.name for jar in jars]


def _download(jars: list[Jar], folder: Path, patience: float) -> None:
    from jgo.maven import MavenContext

    logging.getLogger("jgo").setLevel(logging.ERROR)  # Its other lines show addresses, with the mirror's login.
    settings = maven_settings()
    local, mirror = [local_repository(settings)], central_mirror(settings)
    remote = None if mirror is None else {"mirror": mirror}
    if mirror and mirror.startswith("file:"):
        local, remote = [*local, Path(unquote(urlsplit(mirror).path))], {}

    def fetch(jar: Jar, timeout: float = _STALL_SECONDS) -> None:
        context = MavenContext(None, scratch / "repository", local, remote, math.ceil(timeout))
        found = context.project(jar.group, jar.artifact).at_version(jar.version).artifact().resolve()
        shutil.copyfile(found, scratch / jar.name)
        if not jar.is_in(scratch):
            raise WrongJarError(
                f"{jar.coordinates} does not have its pinned SHA-256, {jar.sha256}, so it will not be run. "
                "Delete it from your local Maven repository, and check your mirror."
            )
        (scratch / jar.name).replace(folder / jar.name)

    with scratch_folder(folder) as scratch, ThreadPoolExecutor(6) as pool:
        fetch(jars[0], patience)  # Alone, so that a machine that is offline soon finds out.
        list(pool.map(fetch, jars[1:]))
