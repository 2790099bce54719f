import gzip
import json
import os

import pytest

from sketchops.kafka.cluster import Cluster
from tests.support.cli import sketchops_here
from tests.support.events import graph_flags, logged_events, logged_records, net_counts


@pytest.fixture
def produce(settings):
    return lambda *arguments: sketchops_here("produce", *arguments, *graph_flags(settings), "--json", "--partitions", 1)


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def counts(report):
    return report.json()["published"], report.json()["skipped"]


def pairs(settings):
    return {u + v: count for (u, v, _), count in net_counts(logged_events(settings)).items()}


def test_a_file_is_published_to_a_new_topic_that_never_expires(settings, write):
    path = write("links.csv", "op,source,target,km\nadd,fra,ams,2.5\nadd,007,7,1\nremove,ams,fra,2.5\n")
    done = sketchops_here("produce", path, *graph_flags(settings), "--partitions", 3, "--weight", "km", "--json")
    assert done.json() == {"topic": f"{settings.graph}.edges", "events": 3, "published": 3, "skipped": 0}
    assert sorted(logged_events(settings)) == [("007", "7", 1, 1.0), ("ams", "fra", -1, 2.5), ("fra", "ams", 1, 2.5)]
    cluster = Cluster(settings)
    assert cluster.partitions(f"{settings.graph}.edges") == 3
    assert cluster.config(f"{settings.graph}.edges")["retention.ms"] == "-1"


def test_a_bad_last_row_is_named_and_nothing_is_published(settings, produce, write):
    path = write("links.txt", "".join(f"+ {n} {n + 1}\n" for n in range(700_000)) + "+ lonely\n")
    done = produce(path)
    assert (done.status, done.stdout) == (2, "")
    assert "links.txt" in done.stderr and "700001" in done.stderr.replace(",", "")
    assert Cluster(settings).end_offsets(f"{settings.graph}.edges") == {0: 0}
    assert counts(produce(path, "--skip-bad")) == (700_000, 0)


def test_a_missing_file_is_refused_before_any_topic_is_made(settings, produce, tmp_path):
    for path, cause in ((tmp_path / "absent.csv", "no such file"), (tmp_path, "folder")):
        done = produce(path)
        assert done.status == 2 and cause in done.stderr
    assert logged_records(settings) == []


def test_a_loaded_file_is_loaded_again_only_when_asked(settings, produce, write):
    path = write("a.txt", "a b\nb c\n")
    assert counts(produce(path)) == (2, 0)
    for same in ([path], [write("copy.txt", "a b\nb c\n")], [path, "--source", 1, "--target", 2], [path, "--limit", 1]):
        done = produce(*same)
        assert counts(done)[0] == 0 and "--again" in done.stderr
    assert counts(produce(path, "--again")) == (2, 0)
    assert pairs(settings) == {"ab": 2, "bc": 2}


def test_a_loaded_file_is_refused_with_options_that_read_other_events(settings, produce, write):
    path = write("a.csv", "x,y,z\na,b,c\n")
    assert counts(produce(path, "--source", "x", "--target", "y")) == (1, 0)
    done = produce(path, "--source", "x", "--target", "z")
    assert done.status == 2 and "other options" in done.stderr
    assert pairs(settings) == {"ab": 1}


def test_a_higher_limit_or_a_longer_file_adds_only_the_rest(settings, produce, write):
    path = write("log.txt", "1 2\n2 3\n3 4\n")
    assert counts(produce(path, "--limit", 1)) == (1, 0)
    assert counts(produce(path)) == (2, 1)
    assert counts(produce(write("log.txt", "1 2\n2 3\n3 4\na b\n"))) == (1, 3)
    assert counts(produce(write("log.txt", "1 2\n2 3\n3 4\na b\n\n"))) == (0, 4)
    assert counts(produce(write("moved.txt", "1 2\n2 3\n3 4\na b\n\n"))) == (0, 4)
    rewritten = produce(write("log.txt", "x y\n"))
    assert rewritten.status == 2 and "--previous" in rewritten.stderr and "--again" in rewritten.stderr
    assert pairs(settings) == dict.fromkeys(["12", "23", "34", "ab"], 1)
    assert counts(produce(write("log.txt", "x y\n"), "--again")) == (1, 0)
    assert pairs(settings) == dict.fromkeys(["12", "23", "34", "ab", "xy"], 1)


def path_rows(count):
    return "".join(f"{n} {n + 1}\n" for n in range(count))


def test_a_log_that_grew_and_was_rotated_adds_only_the_rest(settings, produce, write, tmp_path):
    assert counts(produce(write("log.txt", path_rows(150)))) == (150, 0)
    assert counts(produce(write("log.txt", "x y\n"), "--again")) == (1, 0)
    rotated = produce(write("log.1.txt", path_rows(170)))
    assert counts(rotated) == (20, 150) and "log.txt" in rotated.stderr
    (tmp_path / "log.2.txt.gz").write_bytes(gzip.compress(path_rows(170).encode()))
    assert counts(produce(tmp_path / "log.2.txt.gz")) == (0, 170)
    assert counts(produce(write("log.txt", path_rows(175)))) == (5, 170)
    assert counts(produce(write("other.txt", "p q\n" * 200))) == (200, 0)
    assert counts(produce(tmp_path / "log.1.txt")) == (0, 170)
    assert [f"{u} {v}\n" for u, v, _, _ in logged_events(settings) if u.isdigit()] == path_rows(175).splitlines(True)


def test_an_unfinished_load_is_taken_over_by_its_longer_copy(produce, write):
    first = write("log.txt", path_rows(200))
    assert counts(produce(first, "--limit", 120)) == (120, 0)
    assert counts(produce(write("copy.txt", path_rows(210)))) == (90, 120)
    assert counts(produce(first)) == (0, 200)


def test_a_file_that_shares_only_a_short_start_is_loaded_whole_and_says_so(produce, write):
    produce(write("monday.txt", "a b\n")).json()
    done = produce(write("friday.txt", "a b\nc d\n"))
    assert counts(done) == (2, 0) and "monday.txt" in done.stderr


def test_a_log_that_grew_is_not_loaded_anew_under_a_lower_limit(settings, produce, write):
    produce(write("log.txt", "a b\nb c\n")).json()
    done = produce(write("log.txt", "a b\nb c\nc d\n"), "--limit", 1)
    assert done.status == 2 and "--limit" in done.stderr
    assert pairs(settings) == {"ab": 1, "bc": 1}


def test_a_new_input_topic_has_no_files_loaded(settings, produce, write):
    path = write("a.txt", "a b\n")
    assert counts(produce(path)) == (1, 0)
    Cluster(settings).delete(f"{settings.graph}.edges")
    assert counts(produce(path)) == (1, 0)
    assert pairs(settings) == {"ab": 1}


def test_dumps_publish_their_difference_also_when_a_link_flaps(settings, produce, write):
    old, new = write("old.txt", "a b\nb c\nc d\n"), write("new.txt", "b a\nc d\nd e\n")
    produce(old).json()
    assert counts(produce(new, "--previous", old)) == (2, 0)
    assert counts(produce(new, "--previous", old)) == (0, 2)
    assert counts(produce(old, "--previous", new)) == (2, 0)
    assert counts(produce(new, "--previous", old)) == (2, 0)
    stale = produce(write("newer.txt", "a b\n"), "--previous", old)
    assert stale.status == 2 and "moved on" in stale.stderr
    assert pairs(settings) == {"ab": 1, "cd": 1, "de": 1}


def test_json_messages_carry_the_files_times(settings, produce, tmp_path):
    (tmp_path / "contacts.txt.gz").write_bytes(gzip.compress(b"a b 1700000000\nb c 1700000100\n"))
    Cluster(settings).create(f"{settings.graph}.edges", 1, {"retention.ms": "-1"})
    produce(tmp_path / "contacts.txt.gz", "--time", 3, "--window", "60s", "--messages", "json").json()
    assert [(json.loads(record.value())["op"], record.timestamp()[1]) for record in logged_records(settings)[0]] == [
        ("insert", 1_700_000_000_000),
        ("delete", 1_700_000_060_000),
        ("insert", 1_700_000_100_000),
    ]


def test_a_named_pipe_goes_on_where_it_was(settings, produce):
    def pipe(text):
        reading, writing = os.pipe()
        os.write(writing, text.encode())
        os.close(writing)
        with open(reading):
            return produce(f"/dev/fd/{reading}", "--name", "feed")

    assert counts(pipe("a b\n")) == (1, 0)
    assert counts(pipe("a b\nb c\n")) == (1, 1)
    other = pipe("a b\nx y\nc d\n")
    assert other.status == 2 and "does not start with" in other.stderr
    assert pairs(settings) == {"ab": 1, "bc": 1}
