"""The `worker` and `aggregator` sections."""

from typing import Annotated

from sketchops.settings.base import SettingsSection, Within, seconds
from sketchops.settings.units import Duration, Size

_YEAR = 365 * 86_400
_MEMORY = Within(64 * 2**20, unit=" bytes (give it with a unit, such as 2GiB)")  # An empty process needs the least.


class WorkerSettings(SettingsSection, frozen=True):
    interval: Annotated[Duration, seconds(0.01)] = 1.0
    heartbeat: Annotated[Duration, seconds(0.01)] = 10.0
    grace: Annotated[Duration, seconds(0, _YEAR)] = 60.0
    session_timeout: Annotated[Duration, seconds(0.5, 3600)] = 10.0
    transaction_timeout: Annotated[Duration, seconds(1)] = 120.0
    shutdown_timeout: Annotated[Duration, seconds(0.1)] = 8.0
    memory_limit: Annotated[Size | None, _MEMORY] = None
    accept_trimmed_input: bool = False
    lateness: Annotated[Duration, seconds(0)] = 0.5
    threads: Annotated[int | None, Within(1, 256)] = None


class AggregatorSettings(SettingsSection, frozen=True):
    interval: Annotated[Duration, seconds(0.01)] = 1.0
    sparsifier_interval: Annotated[Duration | None, seconds(0, _YEAR)] = None
    publish_sparsifier: bool = True
    takeover: Annotated[Duration, seconds(0.01)] = 10.0
    transaction_timeout: Annotated[Duration, seconds(1)] = 120.0
    shutdown_timeout: Annotated[Duration, seconds(0.1)] = 2.0
    memory_limit: Annotated[Size | None, _MEMORY] = None
    max_wait: Annotated[Duration, seconds(0.01)] = 15.0
    publish_members: bool = False
    query_share: Annotated[float, Within(0.001, 1, " core")] = 0.5
    max_silence: Annotated[Duration | None, seconds(0.01, _YEAR)] = None
    outage_expiry: Annotated[Duration, seconds(0, _YEAR)] = 7.0 * 86_400
