"""The `worker` and `aggregator` sections."""

from sketchops.errors import SettingsError
from sketchops.settings.base import SettingsSection
from sketchops.settings.units import Duration, Size

_DAY = 86_400.0
_MOST_THREADS = 256
_MIN_MEMORY = 64 * 2**20


class WorkerSettings(SettingsSection, frozen=True):
    interval: Duration = 1.0
    heartbeat: Duration = 10.0
    grace: Duration = 60.0
    session_timeout: Duration = 10.0
    transaction_timeout: Duration = 120.0
    shutdown_timeout: Duration = 8.0
    memory_limit: Size | None = None
    accept_trimmed_input: bool = False
    lateness: Duration = 0.5
    threads: int | None = None

    def __post_init__(self) -> None:
        _check_seconds("interval", self.interval, 0.01, _DAY)
        _check_seconds("heartbeat", self.heartbeat, 0.01, _DAY)
        _check_seconds("grace", self.grace, 0, 365 * _DAY)
        _check_seconds("session_timeout", self.session_timeout, 0.5, 3600)
        _check_seconds("lateness", self.lateness, 0, _DAY)
        if self.threads is not None and not 1 <= self.threads <= _MOST_THREADS:
            raise SettingsError(f"threads must be from 1 to {_MOST_THREADS}, got {self.threads}")
        _check_common(self)


class AggregatorSettings(SettingsSection, frozen=True):
    interval: Duration = 1.0
    sparsifier_interval: Duration | None = None
    publish_sparsifier: bool = True
    takeover: Duration = 10.0
    transaction_timeout: Duration = 120.0
    shutdown_timeout: Duration = 2.0
    memory_limit: Size | None = None
    max_wait: Duration = 15.0
    publish_members: bool = False
    query_share: float = 0.5
    max_silence: Duration | None = None
    outage_expiry: Duration = 7.0 * 86_400

    def __post_init__(self) -> None:
        _check_seconds("interval", self.interval, 0.01, _DAY)
        _check_seconds("sparsifier_interval", self.sparsifier_interval or 0, 0, 365 * _DAY)
        if not 0.001 <= self.query_share <= 1:
            raise SettingsError(f"query_share is a share of one core, from 0.001 to 1; got {self.query_share:g}")
        _check_seconds("takeover", self.takeover, 0.01, _DAY)
        _check_seconds("max_wait", self.max_wait, 0.01, _DAY)
        if self.max_silence is not None:
            _check_seconds("max_silence", self.max_silence, 0.01, 365 * _DAY)
        _check_seconds("outage_expiry", self.outage_expiry, 0, 365 * _DAY)
        _check_common(self)


def _check_common(section: WorkerSettings | AggregatorSettings) -> None:
    _check_seconds("transaction_timeout", section.transaction_timeout, 1, _DAY)
    _check_seconds("shutdown_timeout", section.shutdown_timeout, 0.1, _DAY)
    if section.memory_limit is not None and section.memory_limit < _MIN_MEMORY:
        raise SettingsError(
            f"a memory_limit of {section.memory_limit:,} bytes is less than an empty process needs; "
            "give it with a unit, such as 2GiB"
        )


def _check_seconds(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise SettingsError(f"{name} must be from {low:g} to {high:,.0f} seconds, got {value:g}")
