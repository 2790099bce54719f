"""Loads on a real `distributed` cluster of two local processes, one of which is killed midway."""

import os
import pickle
import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin

from benchmarks import shapes
from sketchops import GraphSketch, InputError
from sketchops.engine import many_files
from sketchops.engine.many_files import hosts_for
from sketchops.settings.root import Settings
from sketchops.settings.topic import TopicSettings
from tests.support.cli import sketchops_here
from tests.support.pipeline import PATIENCE, wait_until


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": PATIENCE, "distributed.worker.profile.enabled": False}),
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=0, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def events():
    """Two cliques joined by 3 edges, and 3,000 events that come and go, shuffled so that they land in other parts."""
    (us, vs), rng = shapes.dumbbell(150, 3), np.random.default_rng(1)
    extra = rng.integers(300, size=(2, 3000))
    ops = np.repeat(["insert", "delete"], [us.size + 3000, 3000])
    frame = pd.DataFrame({"op": ops, "source": np.r_[us, extra[0], extra[1]], "target": np.r_[vs, extra[1], extra[0]]})
    return frame.sample(frac=1, random_state=1)


def split(events):
    return [events.iloc[rows] for rows in np.array_split(np.arange(len(events)), 9)]


@pytest.fixture(scope="module")
def files(events, tmp_path_factory):
    paths = [tmp_path_factory.mktemp("parts") / f"{number}.csv" for number in range(9)]
    for path, rows in zip(paths, split(events), strict=True):
        rows.to_csv(path, index=False)
    return paths


def analyze(client, *arguments):
    return sketchops_here("analyze", *arguments, "--scheduler", client.scheduler.address, "--json")


@pytest.mark.parametrize(
    "flags",
    [
        ["--queries", "connectivity,min_cut,matching"],
        ["--repeats", "parallel"],
        ["--repeats", "ignore"],
        ["--repeats", "replace"],
    ],
    ids=lambda flags: flags[1],
)
def test_many_files_give_the_answers_of_one_with_all_their_rows(client, events, files, flags, tmp_path):
    events.to_csv(tmp_path / "all.csv", index=False)
    flags = ["--queries", "connectivity,min_cut", *flags]
    whole = sketchops_here("analyze", tmp_path / "all.csv", *flags, "--json").json()
    assert sketchops_here("analyze", *files, *flags, "--json").json() == whole
    assert analyze(client, *files, *flags).json() == whole


def test_hyperedges_add_up_too(client, tmp_path):
    (tmp_path / "1.txt").write_text("+ a b c\n+ c d e\n+ x y z\n")
    (tmp_path / "2.txt").write_text("- c d e\n+ z w\n")
    found = analyze(client, tmp_path / "1.txt", tmp_path / "2.txt", "--format", "hyperedges").json()
    assert (found["connectivity"]["vertices"], found["connectivity"]["components"]) == (7, 2)


def test_a_bad_file_is_named_and_gives_no_results(client, files, tmp_path):
    (tmp_path / "bad.csv").write_text("op,source,target\ninsert,a,b\nperhaps,a,b\n")
    for file, words in (("bad.csv", "bad.csv, line 3"), ("absent.csv", "absent.csv: no worker has such a file")):
        outcome = analyze(client, *files[:2], tmp_path / file)
        assert (outcome.status, outcome.stdout) == (2, "") and words in outcome.stderr


def test_a_worker_that_cannot_import_the_tasks_is_named(client, files):
    worker, module = next(iter(client.nthreads())), many_files.__name__
    client.run(lambda: sys.modules.update({module: None}), workers=[worker])
    try:
        outcome = analyze(client, *files)
    finally:
        client.run(lambda: sys.modules.pop(module), workers=[worker])
    assert outcome.status == 2 and f"{worker} needs this version of sketchops[dask]" in outcome.stderr


def test_the_scheduler_is_told_where_a_file_lies(client, files, monkeypatch):
    allowed = {}

    class Watcher(SchedulerPlugin):
        def transition(self, key, start, finish, *_, **__):
            if finish == "memory" and "sketch_file" in key:
                allowed[key] = client.cluster.scheduler.tasks[key].host_restrictions

    client.cluster.scheduler.add_plugin(Watcher(), name="watcher")
    sizes = dict(zip(client.nthreads(), ([5, 5], [5, None]), strict=False))
    monkeypatch.setattr(many_files, "_sizes_by_worker", lambda *_: sizes)
    assert analyze(client, *files[:2]).json()["connectivity"]["components"] == 1
    client.cluster.scheduler.remove_plugin("watcher")
    assert sorted(sorted(hosts or ()) for hosts in allowed.values()) == [[], ["127.0.0.1"]]


def test_folded_parts_add_up_though_a_worker_is_killed_midway(client, events, tmp_path):
    def held_back(rows):
        while not (tmp_path / "killed").exists():
            time.sleep(0.05)
        return rows

    def workers_with_sketches(dask_scheduler):
        made = [
            task for key, task in dask_scheduler.tasks.items() if "sketch_partition" in str(key) or "add_up" in str(key)
        ]
        return [worker.address for task in made for worker in task.who_has or ()]

    *first, last = split(events)
    frame = dd.from_delayed([*map(dask.delayed, first), dask.delayed(partial(held_back, last))()], events[:0])
    with ThreadPoolExecutor(1) as pool:
        loading = pool.submit(GraphSketch.from_dask, frame, k=4, fold="always")
        try:
            victim = wait_until(lambda: client.run_on_scheduler(workers_with_sketches), "a sketched part")[0]
            os.kill(client.run(os.getpid, workers=[victim])[victim], signal.SIGKILL)
            wait_until(lambda: victim not in client.nthreads(), "the scheduler to miss the worker")
            assert not loading.done()
        finally:
            (tmp_path / "killed").touch()
        sketch = loading.result()
    assert sketch.fingerprint() == GraphSketch.from_dataframe(events, k=4, fold="never").fingerprint()
    cut = sketch.min_cut()
    assert (cut.value, cut.exact, cut.side_size) == (3, True, 150)


def test_a_file_is_read_on_the_hosts_that_have_it():
    workers = ["tcp://127.0.0.1:1", "tcp://127.0.0.1:2", "tls://[::1]:1"]
    assert hosts_for("a.csv", dict(zip(workers, [5, 5, None], strict=True))) == ["127.0.0.1"]
    assert hosts_for("a.csv", dict.fromkeys(workers, 5)) is hosts_for("a.csv", {}) is None
    with pytest.raises(InputError, match="different files at this path"):
        hosts_for("a.csv", dict(zip(workers, [5, 5, 6], strict=True)))


@pytest.fixture
def nobody():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        yield ["--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}"]


def test_what_cannot_be_split_is_refused(files, nobody):
    for arguments, status, words in (
        ([*files, "--window", "1h"], 2, "--window takes one file"),
        ([files[0], "--limit", "5", *nobody], 2, "--limit takes one file"),
        (["-", *nobody], 2, "cannot read standard input"),
        ([files[0], "--scheduler", "tcp://127.0.0.1:port"], 2, "takes an address"),
        ([files[0], *nobody], 1, "cannot reach the Dask scheduler"),
    ):
        with dask.config.set({"distributed.comm.timeouts.connect": 0.2}):
            outcome = sketchops_here("analyze", *arguments)
        assert (outcome.status, outcome.stdout) == (status, "") and words in outcome.stderr


def test_the_workers_apply_the_mapping_and_never_see_its_credentials(client, tmp_path, monkeypatch):
    (tmp_path / "1.csv").write_text("source,target,via\na,b,c\n")
    login = {"basic.auth.user.info": "me:hunter2"}
    mapping = TopicSettings(source="source", target="via", registry="http://127.0.0.1:1", registry_client=login)
    shipped, loader = [], many_files._loader
    monkeypatch.setattr(many_files, "_loader", lambda settings: shipped.append(settings) or loader(settings))
    found = many_files.sketch_on_cluster([tmp_path / "1.csv"], Settings(topic=mapping), client.scheduler.address, print)
    assert sorted(*found.graph.edges()) == ["a", "c"]
    assert b"hunter2" in pickle.dumps(mapping) and b"hunter2" not in pickle.dumps(*shipped)
