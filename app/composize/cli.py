"""The command line. Heavy modules are imported by the command that needs them."""

import argparse
import contextlib
import io
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from composize.faults import json_fault, system_fault
from composize.logs import configure_logging
from composize.version import ENGINE_VERSION, __version__

if TYPE_CHECKING:
    from composize.settings import Settings


def _settings(args: argparse.Namespace) -> "Settings":
    from composize.settings import Settings

    return Settings.load({"data_dir": args.data_dir, "workers": args.workers})


def _serve(args: argparse.Namespace) -> int:
    from composize.web.app import serve

    with contextlib.suppress(KeyboardInterrupt):
        serve(_settings(args), args.host, args.port)
    return 0


def _worker(args: argparse.Namespace) -> int:
    settings = _settings(args)
    if not settings.broker_url:
        raise ValueError("Set COMPOSIZE_BROKER_URL, such as redis://localhost:6379/0.")
    from composize_worker.app import run_worker

    return run_worker(settings)


def _pairs(words: Sequence[str]) -> dict[str, Any]:
    if strays := [word for word in words if "=" not in word]:
        raise ValueError(f"Expected name=value, not {strays[0]!r}.")
    return _by_name(word.split("=", 1) for word in words)


def _by_name(pairs: Any) -> dict[str, Any]:
    from composize.plans.names import normal_name

    return {normal_name(name): value for name, value in pairs}


def _inputs_file(path: Path) -> dict[str, Any]:
    try:
        inputs = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} {json_fault(error)}") from None
    if not isinstance(inputs, dict):
        raise ValueError(f"{path} must hold one JSON object of inputs.")
    # A saved result holds its inputs under "design".
    return _by_name(
        (inputs["design"] if isinstance(inputs.get("design"), dict) else inputs).items()
    )


def _run(kind: str, inputs: dict[str, Any], as_json: bool, **files: Any) -> int:
    from composize.kernels.memory import keep_freed_memory
    from composize.kinds.registry import KINDS, opened
    from composize.reports.exports.text import plain_text
    from composize.reports.registry import report_of
    from composize.stats.warm_up import warm_up

    KINDS[kind].model.read(inputs)  # so that a typing error does not wait for the kernels
    keep_freed_memory()
    warm_up()
    result = KINDS[kind].prepare(inputs, **files).run()
    print(json.dumps(result, indent=2) if as_json else plain_text(report_of(opened(result))))
    return 0


def _design(args: argparse.Namespace) -> int:
    words, inputs = list(args.inputs), {}
    if words and ("=" not in words[0] or Path(words[0][:200]).is_file()):
        inputs = _inputs_file(Path(words.pop(0)))
    return _run("designs", inputs | _pairs(words), args.json)


def _analyse(args: argparse.Namespace) -> int:
    from composize.datasets.files.limits import MAX_FILE_BYTES

    def content(path: Path) -> bytes:
        with path.open("rb") as file:
            return file.read(MAX_FILE_BYTES + 1)

    inputs = _pairs(args.inputs)
    events = content(Path(second)) if (second := inputs.pop("events_file", "")) else None
    return _run("analyses", inputs, args.json, file=content(args.file), events_file=events)


def _validate(args: argparse.Namespace) -> int:
    from composize.validation.run import validate

    return validate(args.data, args.output, args.only)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "composize",
        description=(
            "Sample sizes for trials of recurrent events and death. With no command, serve."
        ),
    )
    parser.add_argument(
        "--version", action="version", version=f"composize {__version__} (engine {ENGINE_VERSION})"
    )
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def command(name: str, run: Any, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text)
        sub.set_defaults(run=run)
        return sub

    serve = command("serve", _serve, "Serve the pages and the REST API.")
    serve.add_argument(
        "--host", default="127.0.0.1", help="the address to listen on (default: 127.0.0.1)"
    )
    serve.add_argument("--port", type=int, default=8000, help="the port (default: 8000)")
    for sub in (serve, command("worker", _worker, "Run a Celery worker.")):
        sub.add_argument("--data-dir", metavar="DIR", help="where the SQLite database is kept")
        sub.add_argument(
            "--workers",
            type=int,
            metavar="N",
            help="computing processes (default: one for each core, up to 8)",
        )
    design = command("design", _design, "Size a trial, from FILE.json and name=value inputs.")
    analyse = command("analyse", _analyse, "Analyse a pilot trial.")
    analyse.add_argument(
        "file", type=Path, metavar="FILE", help="text, a workbook, or a SAS, Stata, SPSS or R file"
    )
    for sub in (design, analyse):
        sub.add_argument(
            "inputs", nargs="*", metavar="name=value", help="inputs, named as in the API"
        )
        sub.add_argument("--json", action="store_true", help="print the whole result as JSON")
    validate = command("validate", _validate, "Recompute the reference cases, and write a report.")
    validate.add_argument(
        "--data", type=Path, metavar="DIR", help="a folder with hfaction.csv and readmission.csv"
    )
    validate.add_argument(
        "--output", type=Path, metavar="FILE", help="the HTML report (default: a dated name)"
    )
    validate.add_argument(
        "--only", metavar="TEXT", help="run only the cases whose name contains this"
    )
    return parser


def _parse(words: list[str]) -> argparse.Namespace:
    if not words or (words[0].startswith("-") and words[0] not in ("-h", "--help", "--version")):
        words = ["serve", *words]
    parser = build_parser()
    args, rest = parser.parse_known_args(words)
    if rest and hasattr(args, "inputs") and not any(word.startswith("-") for word in rest):
        args.inputs += rest  # inputs that came after a flag
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return args


def main() -> None:
    # Work is spread over processes, so threads inside the linear algebra would only compete.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    args = _parse(sys.argv[1:])
    configure_logging()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # some terminals have no θ
    try:
        sys.exit(args.run(args))
    except OSError as error:
        place = error.filename or "the output"
        print(f"composize: Cannot use {place}: {system_fault(error)}.", file=sys.stderr)
        sys.exit(2)
    except ValueError as error:
        print(f"composize: {error}".replace("\n", "\ncomposize: "), file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
