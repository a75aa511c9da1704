"""The command `composize validate`, which recomputes every reference case and writes a report."""

import datetime
import platform
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from composize.faults import system_fault
from composize.kernels.memory import keep_freed_memory
from composize.kinds.registry import KINDS
from composize.plans.records import Json
from composize.reports.styles import style_sheets
from composize.resources import templates
from composize.stats.warm_up import warm_up
from composize.validation.case import Case
from composize.validation.data_cases import data_cases
from composize.validation.design_cases import check_cases, size_cases, study_cases
from composize.validation.hierarchy_cases import hierarchy_cases
from composize.validation.horizon_cases import horizon_cases
from composize.validation.look_cases import look_cases
from composize.validation.published_cases import published_cases
from composize.validation.trial_cases import trial_cases
from composize.version import ENGINE_VERSION, __version__

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "pydantic")


class Outcome(NamedTuple):
    case: Case
    result: Json | None  # None if the case did not run
    note: str = ""

    @property
    def verdict(self) -> str:
        if self.result is None:
            return "skipped"
        all_hold = all(figure.holds(self.result) for figure in self.case.expected)
        return "passed" if all_hold else "missed"


def all_cases() -> list[Case]:
    return [
        *size_cases(),
        *check_cases(),
        *trial_cases(),
        *look_cases(),
        *hierarchy_cases(),
        *published_cases(),
        *study_cases(),
        *data_cases(),
        *horizon_cases(),
    ]


def run_case(case: Case, data: Path | None) -> Outcome:
    """Run a validation case's job in this process, and return its result or why it has none.

    A case that needs a real trial's file is skipped if no `data` folder is given.
    """
    if case.file and data is None:
        return Outcome(case, None, f"It needs {case.file}: give its folder with --data.")
    try:
        content = (data / case.file).read_bytes() if case.file and data else None
        return Outcome(case, KINDS[case.kind].prepare(case.inputs, content).run())
    except OSError as error:
        return Outcome(case, {}, f"Cannot read {case.file}: {system_fault(error)}.")
    except ValueError as error:
        return Outcome(case, {}, str(error))


def _report(outcomes: Iterable[Outcome], totals: str, started: datetime.datetime) -> str:
    versions = {
        "Composize": __version__,
        "engine": ENGINE_VERSION,
        "Python": platform.python_version(),
    }
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    versions["system"] = platform.platform()
    return templates.get_template("validation.html").render(
        outcomes=outcomes, totals=totals, started=started, versions=versions, styles=style_sheets()
    )


def validate(data: Path | None, output: Path | None, only: str | None) -> int:
    """Run the validation cases, write an HTML report, and return an exit code: 1 if any missed.

    `data` is the folder of the real trials. `only` picks the cases that have it in their names.
    """
    cases = [case for case in all_cases() if (only or "") in case.name]
    if not cases:
        raise ValueError(f"No case has {only!r} in its name.")
    if data and not data.is_dir():
        raise ValueError(f"{data} is not a folder.")
    started = datetime.datetime.now().astimezone()
    output = output or Path(f"composize-validation-{started:%Y-%m-%d}.html")
    output.touch()  # so that an unwritable place is reported before the work, not after it
    keep_freed_memory()
    warm_up()
    outcomes = []
    for case in cases:
        outcome = run_case(case, data)
        outcomes.append(outcome)
        print(f"{outcome.verdict:<8}{case.name}  {outcome.note}".rstrip(), flush=True)
    verdicts = [outcome.verdict for outcome in outcomes]
    totals = ", ".join(
        f"{verdicts.count(verdict)} {verdict}" for verdict in ("passed", "missed", "skipped")
    )
    output.write_text(_report(outcomes, totals, started), "utf-8")
    print(f"Cases: {totals}. The report is {output}.")
    return int("missed" in verdicts)
