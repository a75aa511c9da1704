"""The steps of a design job: sizes first, then their checks."""

import math
from collections.abc import Iterator

from composize.stats.trial import Arms, trial_runs
from composize.studies.checks import Checker, TrialBatch, check_method, too_much_work
from composize.studies.chunks import Json, Ledger, chunk, side_by_side, task, together
from composize.studies.design.assumptions import events_per_patient, explosion, scenario_of
from composize.studies.design.grid import default_grid, search_grid
from composize.studies.design.inputs import Design
from composize.studies.design.population import population
from composize.studies.design.registry import METHODS
from composize.studies.inputs import Problem
from composize.studies.intransitivity import scenario_intransitivity
from composize.studies.sizing import method_result, warning


@chunk
def simulated_trials(design: Json, method: str, batch: list[int]) -> list[int]:
    inputs, trials = Design.restore(design), TrialBatch(*batch)  # type: ignore[arg-type]
    model, analyse = METHODS[method].model(inputs, trials.null), METHODS[method].analysis(inputs)

    def evidence(arms: Arms, stream: int, count: int) -> Iterator[float]:
        for run in trial_runs(model, arms, stream, count):
            yield from analyse(run)

    return trials.tally((inputs.seed, method), evidence)


def design_excesses(design: Design) -> Iterator[Problem]:
    simulated = [name for name in design.methods if not design.uses_own_inputs(name)]
    explodes = simulated and math.isinf(events_per_patient(scenario_of(design)))
    if explodes and (design.simulations or simulated != ["schoenfeld"]):
        yield explosion(design)
        return
    seconds = 0.0
    for name in design.methods if design.simulations else ():
        sizes = [*([design.n] if design.n else []), *(design.user_grid if name == "lwr" else [])]
        seconds += 2 * design.simulations * sum(map(METHODS[name].trial_seconds(design), sizes))
    if message := too_much_work(seconds):
        yield Problem("simulations", f"{message} With 0 simulations, any size is quick.")


def general_warnings(design: Design) -> Iterator[Json]:
    if ((design.hr_recurrent or 1) - 1) * ((design.hr_death or 1) - 1) < 0:
        yield warning(
            None,
            "opposite_effects",
            "The two hazard ratios point in opposite directions. They offset each other in a "
            "composite or a win ratio, while the joint test counts both as evidence, harm"
            " included.",
        )


def _expected_events(entry: Json, name: str, implied: Json | None) -> Json | None:
    if entry["n"] is None or (entry["own_inputs"] and name != "schoenfeld"):
        return None
    if entry["own_inputs"] or implied is None:
        return {"first_events": entry["n"] * entry["details"]["event_probability"]}
    return {
        event: sum(
            entry[f"n_{arm}"] * implied[arm][f"{event}_per_patient"]
            for arm in ("treated", "control")
        )
        for event in ("first_events", "deaths", "recurrences")
        if all(implied[arm][f"{event}_per_patient"] is not None for arm in ("treated", "control"))
    }


def _check(design: Design, name: str, ledger: Ledger, result: Json) -> None:
    method, entry, inputs = METHODS[name], result["methods"][name], design.dump()
    checker = Checker(
        name,
        design,
        ledger,
        lambda batch: task(simulated_trials, design=inputs, method=name, batch=list(batch)),
        method.trial_seconds(design),
        design.simulations,
    )
    level, warnings = method.level(design), result["warnings"]
    if name != "lwr":
        warnings += check_method(checker, entry, level)
        return
    grid = default_grid(design, entry["n"])
    together(
        lambda: warnings.extend(check_method(checker, entry, level, grid)),
        lambda: warnings.extend(search_grid(checker, design, entry)),
    )


def plan_design(design: Design, ledger: Ledger, result: Json) -> None:
    inputs = design.dump()
    result.update(design=inputs, methods={}, warnings=list(general_warnings(design)))
    result.update(population=None, intransitivity=None)

    def describe() -> None:
        if design.has_scenario:
            result["population"] = ledger.one(task(population, design=inputs))

    def size(name: str) -> None:
        entry, warnings = method_result(name, METHODS[name].size(design, ledger), design)
        result["methods"][name] = entry
        result["warnings"] += warnings

    def count_triplets() -> None:
        if "lwr" in design.methods and result["methods"]["lwr"]["n"]:
            result["intransitivity"] = ledger.one(task(scenario_intransitivity, design=inputs))

    sizes_end = 0.2 if design.simulations else 0.95
    ledger.stage(0, sizes_end)
    together(describe, lambda: side_by_side(size, design.methods))
    for name, entry in result["methods"].items():
        entry["expected_events"] = _expected_events(entry, name, result["population"])
    ledger.stage(sizes_end, 1)
    checked = design.methods if design.simulations else []
    together(
        lambda: side_by_side(lambda name: _check(design, name, ledger, result), checked),
        count_triplets,
    )
