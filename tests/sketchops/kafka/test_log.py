import pytest

from sketchops.kafka.log import Log
from sketchops.kafka.reading import OffsetGoneError


class Rewritten:
    """A log of offsets. Before the request numbered `at`, a writer appends a new base and trims what is before it."""

    def __init__(self, at):
        self.offsets, self._requests_left = range(100), at

    def now(self):
        if not self._requests_left:
            self.offsets = range(110, 120)
        self._requests_left -= 1
        return self.offsets

    def start_offsets(self, *_):
        return {0: self.now().start}

    def end_offsets(self, *_, **__):
        return {0: self.now().stop}


def records(log, start, end):
    if start < log.cluster.now().start:
        raise OffsetGoneError("trimmed")
    return iter(range(start, end))


@pytest.mark.parametrize("at", range(3))
def test_a_search_finds_the_last_record_whenever_the_log_is_trimmed(monkeypatch, at):
    monkeypatch.setattr(Log, "records", records)
    assert Log(Rewritten(at), "topic").search_back(lambda found, _: max(found, default=None), 8) == (119, 120)
