import doctest

import pytest

from tests.support.paths import ROOT


@pytest.mark.parametrize("page", ["README.md", "docs/architecture.md", "docs/formats-sketch.md"])
def test_the_first_example_runs(page):
    example = (ROOT / page).read_text().split("```pycon\n")[1].split("```")[0]
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(example, {}, page, None, 0))
    assert outcome.attempted and not outcome.failed
