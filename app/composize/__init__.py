"""Sample sizes for trials of recurrent events and death, each checked by simulation.

Each function takes the inputs of its REST route, computes on all cores with no server, and returns
what that route would. Bad input raises a ValueError that names every faulty field.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from composize.scripting.result import Result
from composize.version import __version__

__all__ = [
    "Result",
    "__version__",
    "analyse",
    "design",
    "hierarchy_analysis",
    "hierarchy_design",
    "solve",
    "stress_test",
    "study",
    "sweep",
    "tornado",
]


def _run(kind: str, inputs: Mapping[str, Any], **files: Any) -> Result:
    # Imported here so that `import composize` and `composize --help` stay instant.
    from composize.scripting.jobs import run_job

    return run_job(kind, inputs, files)


def _ask(kind: str, design: Any, changes: Mapping[str, Any], **question: Any) -> Result:
    from composize.plans.names import normal_name

    if isinstance(design, Mapping):
        inputs = design["design"] if isinstance(design.get("design"), Mapping) else design
        design = {normal_name(str(name)): v for name, v in (*inputs.items(), *changes.items())}
    return _run(kind, {"design": design, **question})


def design(**inputs: Any) -> Result:
    """Size a trial by each method, and check each size by simulation."""
    return _run("designs", inputs)


def analyse(file: Any, events_file: Any = None, **options: Any) -> Result:
    """Analyse a pilot trial, from a path or a data frame."""
    return _run("analyses", options, file=file, events_file=events_file)


def hierarchy_design(**inputs: Any) -> Result:
    """Size a win ratio trial from its `levels`, or from `win_ratio` and `ties`."""
    return _run("hierarchy-designs", inputs)


def hierarchy_analysis(file: Any = None, events_file: Any = None, **options: Any) -> Result:
    """Analyse the `levels` in a path or a data frame, or `treated_counts` and `control_counts`."""
    return _run("hierarchy-analyses", options, file=file, events_file=events_file)


def sweep(design: Mapping[str, Any], vary: Mapping[str, Iterable[Any]], **changes: Any) -> Result:
    """Size a design at each of the values of one or two inputs.

    `design` is a result or a dictionary of inputs, and other keywords change those inputs.
    """
    return _ask("sweeps", design, changes, vary=vary)


def tornado(
    design: Mapping[str, Any], ranges: Mapping[str, Iterable[Any]] | None = None, **changes: Any
) -> Result:
    """Move each input to the two ends of its range in turn. `design` is as for `sweep`."""
    return _ask("tornadoes", design, changes, ranges=ranges)


def solve(design: Mapping[str, Any], unknown: str, **changes: Any) -> Result:
    """At a size `n`, find the `effect`, `hr_recurrent`, `hr_death` or `follow_up` needed.

    `design` is as for `sweep`.
    """
    return _ask("solutions", design, changes, unknown=unknown)


def stress_test(
    design: Mapping[str, Any],
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    n: int | None = None,
    **changes: Any,
) -> Result:
    """Hold each method's protocol fixed, and simulate it under {label: {input: value}}.

    `n` is one size for every method, in place of its own. `design` is as for `sweep`.
    """
    return _ask("stress-tests", design, changes, scenarios=scenarios, n=n)


def study(**inputs: Any) -> Result:
    """Simulate trials of `n` patients, for each estimator's bias, coverage and power."""
    return _run("studies", inputs)
