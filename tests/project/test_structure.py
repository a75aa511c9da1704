"""A method is named in its own module, and hardly anywhere else."""

import ast

from composize.methods.registry import METHODS
from tests.support.needs import ROOT

SOURCE = [
    path
    for folder in ("app", "worker", "templates", "static/css", "static/js")
    for path in (ROOT / folder).rglob("*")
    if path.suffix in (".py", ".html", ".css", ".js")
]


def test_the_standard_win_ratio_is_named_in_at_most_three_files():
    others = [p for p in SOURCE if p.name != "presets.py" and p.parent.name != "validation"]
    assert 1 <= sum("standard_wr" in path.read_text("utf-8") for path in others) <= 3


def test_nothing_compares_with_a_methods_name():
    """A pilot's analysis has a model called jfm, which is not the sample size method."""
    found = [
        (path.name, node.lineno)
        for path in SOURCE
        if path.suffix == ".py" and path.parent.name not in ("validation", "analysis")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Compare)
        and any(getattr(side, "value", None) in METHODS for side in (node.left, *node.comparators))
    ]
    assert found == []
