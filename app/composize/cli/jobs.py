"""The commands that compute a job: from words to inputs, and from the result to the terminal."""

import argparse
import contextlib
import json
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from composize.faults import json_fault
from composize.scripting.result import ending_of


class JobCommand(NamedTuple):
    kind: str
    text: str
    asks: tuple[str, ...] = ()  # for a question about a design, the inputs that are not its own
    reads_data: bool = False


JOB_COMMANDS = {
    "design": JobCommand("designs", "Size a trial, and check each size by simulation."),
    "analyse": JobCommand("analyses", "Analyse a pilot trial's FILE.", reads_data=True),
    "hierarchy-design": JobCommand("hierarchy-designs", "Size a trial of any hierarchy."),
    "hierarchy-analysis": JobCommand(
        "hierarchy-analyses", "Analyse a hierarchy, in a FILE or as counts.", reads_data=True
    ),
    "sweep": JobCommand("sweeps", 'Size a design at "vary.NAME=A;B;C".', ("vary",)),
    "tornado": JobCommand("tornadoes", 'Move each input, or "ranges.NAME=LOW;HIGH".', ("ranges",)),
    "solve": JobCommand(
        "solutions", "At a size n, solve for unknown=effect or another.", ("unknown",)
    ),
    "stress-test": JobCommand(
        "stress-tests",
        'Simulate a design under other assumptions, or "scenarios.LABEL.NAME=VALUE".',
        ("scenarios", "n"),
    ),
    "study": JobCommand("studies", "Simulate trials of size n, to study each estimator."),
}


_FORMS = {
    "vary": "vary.NAME=A;B",
    "ranges": "ranges.NAME=A;B",
    "scenarios": "scenarios.LABEL.NAME=VALUE",
}
_SCENARIO = re.compile(r"(?i)scenarios\.(.+?)(?:\.((?:levels\.\d+\.)?[^.]+))?$")


def _by_name(pairs: Iterable[Any]) -> dict[str, Any]:
    from composize.plans.names import normal_name

    return {name if _SCENARIO.match(name) else normal_name(name): value for name, value in pairs}


def _inputs_file(path: Path, command: JobCommand) -> tuple[dict[str, Any], dict[str, Any]]:
    """Inputs, a request's body or a saved result: the inputs, and what is asked of them."""
    try:
        given = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} {json_fault(error)}") from None
    if not isinstance(given, dict):
        raise ValueError(f"{path} must hold one JSON object of inputs.")
    inner = next((name for name in ("design", "inputs") if isinstance(given.get(name), dict)), None)
    if inner is None:
        return _by_name(given.items()), {}
    beside = _by_name((name, value) for name, value in given.items() if name != inner)
    if not command.asks or "engine_version" in given:  # in a body, a slip must be named
        beside = {name: value for name, value in beside.items() if name in command.asks}
    if isinstance(rows := beside.get("scenarios"), list) and "engine_version" in given:
        beside["scenarios"] = {row["label"]: row["inputs"] for row in rows}
    return _by_name(given[inner].items()), beside


def _scenarios(pairs: dict[str, Any]) -> dict[str, Any]:
    """From scenarios.LABEL.NAME. A label alone, with no value, changes nothing."""
    scenarios: dict[str, Any] = {}
    for name, value in pairs.items():
        match = _SCENARIO.match(name)
        if not match or (value and not match[2]):
            raise ValueError(f'Write this as "{_FORMS["scenarios"]}".')
        scenarios.setdefault(match[1], {}).update({match[2]: value} if match[2] else {})
    return scenarios


def _question(
    design: dict[str, Any], pairs: dict[str, Any], asks: tuple[str, ...]
) -> dict[str, Any]:
    """Inputs listed as vary.NAME, ranges.NAME or scenarios.… stand in place of those in a file."""
    main, question = asks[0], {name: pairs.pop(name) for name in asks[1:] if name in pairs}
    design = design | {name.removeprefix("design."): value for name, value in pairs.items()}
    own = {name: design.pop(name) for name in list(design) if name.lower().startswith(f"{main}.")}
    listed = {name.partition(".")[2]: value for name, value in own.items()}
    asked = design.pop(main, None)
    if isinstance(asked, str) and main in _FORMS:
        raise ValueError(f'Write this as "{_FORMS[main]}", where NAME is an input of the design.')
    listed = _scenarios(own) if main == "scenarios" else listed
    return {"design": design, main: listed or asked, **question}


def _is_path(word: str) -> bool:
    return "=" not in word or os.path.isfile(word)  # noqa: PTH113  (it allows any length)


def read_words(command: JobCommand, words: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The inputs, and the paths of any data."""
    paths = [Path(word) for word in words if _is_path(word)]
    pairs = _by_name(word.split("=", 1) for word in words if not _is_path(word))
    files: dict[str, Any] = {}
    if command.reads_data:
        data = next((path for path in paths if path.suffix.lower() != ".json"), None)
        files = {"file": data, "events_file": pairs.pop("events_file", "") or None}
        paths = [path for path in paths if path is not data]
    strays = [path for path in paths if files and path.suffix.lower() != ".json"] or paths[1:]
    if strays:
        raise ValueError(f"Expected name=value, not {str(strays[0])!r}.")
    inputs, asked = _inputs_file(paths[0], command) if paths else ({}, {})
    return _question(inputs, asked | pairs, command.asks) if command.asks else inputs | pairs, files


def _check_output(path: Path, sources: Iterable[Any]) -> None:
    """Before the work, and not after it."""
    ending_of(path)
    if not path.exists():
        path.touch()
        path.unlink()
    elif any(source and Path(source).is_file() and path.samefile(source) for source in sources):
        raise ValueError(f"{path} is one of the inputs. Choose another --output.")
    else:
        path.open("ab").close()


@contextlib.contextmanager
def _progress_bar() -> Iterator[Callable[[float], None]]:
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = ("Calculating", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        bar = progress.add_task("", total=1)
        yield lambda share: progress.update(bar, completed=max(share, progress.tasks[0].completed))


def run_job_command(args: argparse.Namespace) -> int:
    from composize.scripting.jobs import run_job

    command = JOB_COMMANDS[args.command]
    inputs, files = read_words(command, args.inputs)
    for path in args.output:
        _check_output(path, [*filter(_is_path, args.inputs), *files.values()])
    with _progress_bar() as on_progress:
        result = run_job(command.kind, inputs, files, args.workers, on_progress)
    if args.json:
        print(json.dumps(result, indent=2))
    else:
        from composize.kinds.registry import opened
        from composize.reports.exports.text import plain_text
        from composize.reports.registry import report_of

        print(plain_text(report_of(opened(result)), args.full))
        if not (args.full or args.output):
            print("\nAdd --full for the rest, or --output report.docx for the report with charts.")
    for path in args.output:
        result.save(path, args.method)
        print(f"Saved {path}", file=sys.stderr)
    return 0
