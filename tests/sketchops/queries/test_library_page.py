"""The examples in the library's manual and docstrings run, and the manual of queries names every field."""

import doctest
import re

import pytest

import sketchops.graph
from sketchops import GraphSketch
from tests.support.paths import DOCS


@pytest.mark.parametrize("page", ["library.md", "folding.md"])
def test_the_examples_on_the_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = "\n".join(re.findall(r"```pycon\n(.*?)```", (DOCS / page).read_text(), re.DOTALL))
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(examples, {}, page, None, 0))
    assert outcome.attempted and not outcome.failed


def test_the_example_in_the_class_docstring():
    outcome = doctest.testmod(sketchops.graph)
    assert outcome.attempted and not outcome.failed


def test_the_queries_page_names_every_field():
    g = GraphSketch()
    g.insert(1, 2)
    queries = (g.connectivity, g.min_cut, g.sparsifier, g.bridges, g.k_connectivity, g.bipartite, g.mst, g.densest)
    answers = [query() for query in (*queries, g.sample_edges)]
    answers += [g.component_of(1), g.connected(1, 2), g.min_cut_between(1, 2), g.cut_capacity([1])]
    answers += [g.cut_vertices(), g.degrees(), g.path(1, 2), g.what_if([1])]
    fields = {name for answer in answers for name in answer.to_json() if not name.endswith("_truncated")}
    assert fields - set(re.findall(r"`(\w+)`", (DOCS / "queries.md").read_text())) == set()
