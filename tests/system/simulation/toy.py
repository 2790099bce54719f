"""A linear sketch small enough to simulate by the million: an event is a random number, and a sketch is their sum."""

from typing import NamedTuple

from consumers.runtime.shard import Absorbed

BAD_RECORD = 0


class Record(NamedTuple):
    at: int
    value: int
    stamp: int  # In milliseconds.
    late: bool  # When it was written, some worker's clock had been more than the lateness past its stamp.
    ahead: float  # How far its stamp was ahead of the true time.

    def offset(self):
        return self.at


def to_sections(total):
    return {"sum": total.to_bytes(8), "padding": bytes(total % 5 * 4)}


def from_sections(sections):
    return int.from_bytes(sections.get("sum", b""))


class Sum:
    def __init__(self, snapshots=()):
        self.total = sum(from_sections(snapshot.take_sections()) for snapshot in snapshots)

    def __repr__(self):
        return f"Sum({self.total})"

    def merge(self, other):
        self.total += other.total


class Contents:
    nbytes = 8

    def __init__(self, partition, snapshots):
        self.partition, self.base, self.delta = partition, Sum(snapshots).total, 0

    def absorb(self, records, partitions, times, stamps):
        self.delta += sum(record.value for record in records)
        rejects = [b"%d %d" % (self.partition, record.at) for record in records if record.value == BAD_RECORD]
        return Absorbed(len(records) - len(rejects), 0, rejects)

    def take_delta(self):
        taken, self.delta = self.delta, 0
        self.base += taken
        return to_sections(taken)

    def wants_base(self, watermark):
        return False

    def base_sections(self):
        return to_sections(self.base)
