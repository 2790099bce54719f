"""Each story is run by `promtool test rules`, and names every alert that may fire at its end."""

import json
import subprocess
from pathlib import Path

import pytest
import yaml

from consumers.runtime.metrics import AggregatorMetrics, WorkerMetrics
from sketchops.engine.query_table import QUERIES
from tests.support.paths import ROOT
from tests.support.tools import require_tool

RULES = ROOT / "config/prometheus/alerts.yml"
STEP_SECONDS, STEPS = 15, 40
NOW = f"0+{STEP_SECONDS}x{STEPS}"

HEALTHY = {
    "up": 1,
    "sketchops_standby": 0,
    "sketchops_result_complete": 1,
    "sketchops_result_consistent": 1,
    "sketchops_partition_stalled": 0,
    "sketchops_late_records_total": 0,
    "sketchops_result_timestamp_seconds": NOW,
    "sketchops_result_covers_timestamp_seconds": NOW,
    "sketchops_components": 1,
    "sketchops_vertices": 8,
    "sketchops_outages": 0,
    "sketchops_new_bridges": 0,
    "sketchops_input_silent": 0,
    "sketchops_input_timestamp_seconds": 0,
    "sketchops_components_certified": 1,
    "sketchops_isolated_vertices": 0,
    "sketchops_min_cut_lower": 3,
    "sketchops_min_cut_upper": 3,
    "sketchops_query_available": 1,
    "sketchops_assigned_partitions": 4,
    "sketchops_rejected_total": 0,
    "process_resident_memory_bytes": 100,
    "sketchops_memory_limit_bytes": 1000,
}


def then(before: object, after: object) -> str:
    return f"{before}x{STEPS // 2} {after}x{STEPS // 2}"


def lately(before: object, after: object) -> str:
    return f"{before}x{STEPS - 3} {after}x3"


def cut(values: str | int) -> dict:
    return {"sketchops_min_cut_lower": values, "sketchops_min_cut_upper": values}


SPLIT = {"sketchops_components": then(1, 2), **cut(then(3, 0))}
OUTAGE = {"sketchops_outages": then(0, 1), "sketchops_outage_vertices": "_x20 3x20"}
STORIES = {
    "healthy": ({}, []),
    "less redundancy": (cut(then(3, 2)), ["RedundancyFell"]),
    "more redundancy": (cut(then(2, 3)), []),
    "down to one link": (cut(then(3, 1)), ["RedundancyFell"]),
    "old bridges": ({**cut(1), "sketchops_bridges": 32}, []),
    "a new bridge": ({**cut(1), "sketchops_new_bridges": then(0, 1)}, ["RedundancyFell"]),
    "a site that came back": ({**cut("1x10 2x10 1x20"), "sketchops_vertices": "8x10 7x10 8x20"}, []),
    "a capacity of 1 over several links": ({**cut(1), "sketchops_bridges": 0}, []),
    "an estimate that wanders": ({"sketchops_min_cut_lower": 32, "sketchops_min_cut_upper": then(300, 200)}, []),
    "a partition": (SPLIT | OUTAGE, ["Outage"]),
    "an outage with its lesser effects": (
        {**OUTAGE, "sketchops_new_bridges": then(0, 5), "sketchops_isolated_vertices": then(0, 1)},
        ["Outage"],
    ),
    "an outage as short as a snapshot": ({"sketchops_outage_vertices": f"_x{STEPS} 2"}, []),
    "an outage that is over": ({"sketchops_outage_vertices": "3x20 stale"}, []),
    "an outage through a restart": (
        {"sketchops_outages": "1x35 stale", "sketchops_outage_vertices": "3x35 stale"},
        ["Outage"],
    ),
    "a silent input": (
        {
            "sketchops_input_silent": then(0, 1),
            "sketchops_isolated_vertices": then(0, 8),
            "sketchops_watch_holds": then(1, 0),
        },
        ["InputSilent"],
    ),
    "an input that is coming back": (
        {"sketchops_input_returning": then(0, 1), **cut(then(3, 1)), "sketchops_watch_holds": then(1, 0)},
        [],
    ),
    "an isolated vertex": ({"sketchops_isolated_vertices": then(0, 1)}, ["VertexIsolated"]),
    "a watch that holds again": ({"sketchops_watch_holds": then(0, 1)}, []),
    "a broken watch": ({"sketchops_watch_holds": then(1, 0)}, ["WatchBroken"]),
    "a broken watch in lagging results": (
        {"sketchops_watch_holds": 0, "sketchops_result_covers_timestamp_seconds": 0},
        ["ResultsLagging"],
    ),
    "an uncertified split": ({**SPLIT, "sketchops_components_certified": then(1, 0)}, ["AnswerUncertain"]),
    "an unavailable query": ({"sketchops_query_available": 0}, ["AnswerUncertain"]),
    "a split in incomplete results": ({**SPLIT, "sketchops_result_complete": 0}, ["ResultsIncomplete"]),
    "a split before the end was ever reached": (
        {**SPLIT, "sketchops_result_covers_timestamp_seconds": None},
        ["ResultsIncomplete"],
    ),
    "a split in lagging results": ({**SPLIT, "sketchops_result_covers_timestamp_seconds": 0}, ["ResultsLagging"]),
    "a split in stale results": (
        {**SPLIT, "sketchops_result_covers_timestamp_seconds": 0, "sketchops_result_timestamp_seconds": 0},
        ["ResultsStale"],
    ),
    "a split that only a standby sees": ({**SPLIT, "sketchops_standby": 1}, ["OnlyStandbys"]),
    "a split that a stalled partition makes up": (
        {**SPLIT, "sketchops_result_consistent": then(1, 0), "sketchops_partition_stalled": then(0, 1)},
        ["PartitionStalled"],
    ),
    "a split in a load that is never finished": (
        {**SPLIT, "sketchops_result_consistent": then(1, 0)},
        ["ResultsInconsistent"],
    ),
    "a split in a load that has just begun": (
        {"sketchops_components": lately(1, 2), **cut(lately(3, 0)), "sketchops_result_consistent": lately(1, 0)},
        [],
    ),
    "an outage that a load does not resolve": (
        {**OUTAGE, "sketchops_result_consistent": lately(1, 0)},
        ["Outage"],
    ),
    "records that keep coming late": ({"sketchops_late_records_total": f"0+1x{STEPS}"}, ["RecordsLate"]),
    "one late record": ({"sketchops_late_records_total": f"0x4 1x{STEPS}"}, []),
    "no aggregator": ({**dict.fromkeys(HEALTHY), "up": 0}, ["AggregatorDown"]),
    "no worker": ({"sketchops_assigned_partitions": None}, ["NoWorkers"]),
    "rejected records": ({"sketchops_rejected_total": then(0, 3)}, ["RecordsRejected"]),
    "records rejected before the first scrape": ({"sketchops_rejected_total": "_x30 3x9"}, ["RecordsRejected"]),
    "rejects of a partition that then moved": ({"sketchops_rejected_total": "_x10 3 stale"}, ["RecordsRejected"]),
    "as many rejects again after a restart": (
        {"sketchops_rejected_total": 3, "process_start_time_seconds": then(-5000, 300)},
        ["RecordsRejected"],
    ),
    "records rejected long ago": ({"sketchops_rejected_total": 3, "process_start_time_seconds": -5000}, []),
    "little memory left": ({"process_resident_memory_bytes": 900}, ["MemoryNearLimit"]),
}


def story(name: str, changes: dict, alerts: list[str], labels: str = "") -> dict:
    target = f'{{job="sketchops", instance="a", graph="g", role="aggregator"{labels}}}'
    series = [
        {"series": metric + target, "values": values if isinstance(values, str) else f"{values}x{STEPS}"}
        for metric, values in (HEALTHY | changes).items()
        if values is not None
    ]
    firing = {
        "expr": 'count by (alertname, graph) (ALERTS{alertstate="firing"})',
        "eval_time": f"{STEPS * STEP_SECONDS}s",
        "exp_samples": [{"labels": f'{{alertname="Sketchops{alert}", graph="g"}}', "value": 1} for alert in alerts],
    }
    return {"name": name, "interval": f"{STEP_SECONDS}s", "input_series": series, "promql_expr_test": [firing]}


def promtool(*arguments: object) -> subprocess.CompletedProcess:
    return subprocess.run([require_tool("promtool"), *map(str, arguments)], capture_output=True, text=True)


def run_stories(folder: Path, stories: list[dict]) -> subprocess.CompletedProcess:
    suite = {"rule_files": [str(RULES)], "evaluation_interval": f"{STEP_SECONDS}s", "tests": stories}
    (folder / "suite.yml").write_text(yaml.safe_dump(suite))
    return promtool("test", "rules", folder / "suite.yml")


def test_each_story_fires_its_own_alerts_and_no_others(tmp_path):
    stories = [story(name, *told) for name, told in STORIES.items()]
    stories.append(story("a graph whose alerts are off", SPLIT | OUTAGE, [], ', graph_alerts="off"'))
    done = run_stories(tmp_path, stories)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_alert_names_the_broken_watch_even_where_other_graph_alerts_are_off(tmp_path):
    told = story("watches", {}, ["WatchBroken"], ', graph_alerts="off"')
    target = told["input_series"][0]["series"].removeprefix("up").removesuffix("}")
    for name, holds in (("atlantic", 0), ("pacific", 1)):
        told["input_series"].append(
            {"series": f'sketchops_watch_holds{target}, name="{name}"}}', "values": f"{holds}x40"}
        )
    named = {"expr": "count by (name) (ALERTS)", "exp_samples": [{"labels": '{name="atlantic"}', "value": 1}]}
    told["promql_expr_test"].append(told["promql_expr_test"][0] | named)
    done = run_stories(tmp_path, [told])
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("workers", ["1x40", "1x10 stale"], ids=["the aggregator", "every process"])
def test_a_graph_that_discovery_drops_is_named_while_another_is_up(tmp_path, workers):
    told = story("dropped", {}, [])
    for role, values in (("aggregator", "1x10 stale"), ("worker", workers)):
        told["input_series"].append({"series": f'up{{job="sketchops", graph="h", role="{role}"}}', "values": values})
    told["promql_expr_test"][0]["exp_samples"] = [
        {"labels": '{alertname="SketchopsAggregatorDown", graph="h"}', "value": 1}
    ]
    done = run_stories(tmp_path, [told])
    assert done.returncode == 0, done.stdout + done.stderr


def test_an_outage_whose_cause_becomes_better_known_does_not_stop_firing(tmp_path):
    told = story("cause", {}, ["Outage"])
    for cause, values in (("c1 -- r", f"3x{STEPS - 1} stale"), ("r", f"_x{STEPS} 3")):
        series = f'sketchops_outage_vertices{{graph="g", outage="1", cause="{cause}"}}'
        told["input_series"].append({"series": series, "values": values})
    done = run_stories(tmp_path, [told])
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_alert_names_the_stalled_partition(tmp_path):
    stalled = story("stalled", {}, ["PartitionStalled"])
    stalled["input_series"].append(
        {"series": 'sketchops_partition_stalled{graph="g", partition="3"}', "values": "1x40"}
    )
    labels = {"graph": "g", "partition": "3", "severity": "critical"}
    summary = "Partition 3 holds back the answers of g. `sketchops status` says why."
    expected = [{"exp_labels": labels, "exp_annotations": {"summary": summary}}]
    stalled["alert_rule_test"] = [{"eval_time": "5m", "alertname": "SketchopsPartitionStalled", "exp_alerts": expected}]
    done = run_stories(tmp_path, [stalled])
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_dashboard_draws_the_graph_only_from_consistent_results():
    dashboard = json.loads((ROOT / "config/grafana/dashboards/sketchops.json").read_text())
    gauges = {f"sketchops_{gauge.name}{{" for query in QUERIES.values() for gauge in query.gauges}
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel.get("targets", ())]
    about_the_graph = [query for query in queries if any(gauge in query for gauge in gauges)]
    assert len(about_the_graph) > 10
    assert [query for query in about_the_graph if "and sketchops_result_consistent == 1" not in query] == []


def test_an_alert_that_a_story_does_not_name_fails_it(tmp_path):
    done = run_stories(tmp_path, [story("a partition", OUTAGE, [])])
    assert done.returncode != 0
    assert "SketchopsOutage" in done.stdout + done.stderr


def test_every_alert_has_a_story_and_is_documented():
    groups = yaml.safe_load(RULES.read_text())["groups"]
    alerts = {rule["alert"] for group in groups for rule in group["rules"] if "alert" in rule}
    assert alerts == {f"Sketchops{alert}" for _, fired in STORIES.values() for alert in fired}
    manual = (ROOT / "docs/outages.md").read_text() + (ROOT / "docs/monitoring.md").read_text()
    assert [alert for alert in alerts if alert not in manual] == []


@pytest.mark.parametrize("path", ["config/prometheus/prometheus.yml", "docker/prometheus.yml"])
def test_scrape_config_is_valid(path):
    done = promtool("check", "config", "--syntax-only", ROOT / path)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_manual_lists_every_metric():
    registries = (WorkerMetrics("g", 1, ()).registry, AggregatorMetrics("g", 1, ()).registry)
    families = [family for registry in registries for family in registry.collect() if "sketchops_" in family.name]
    names = {family.name.removeprefix("sketchops_") + "_total" * (family.type == "counter") for family in families}
    manual = (ROOT / "docs/monitoring.md").read_text()
    gauges = {gauge.name for query in QUERIES.values() for gauge in query.gauges}
    assert [name for name in names | gauges if f"`{name}`" not in manual] == []
