"""The numerics, on one core."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from benchmarks.all_pairs import loop_over_pairs
from benchmarks.measure import Row, duration, median, medians
from composize.methods.base.scenario import ScenarioMethod
from composize.methods.catalogue.joint_frailty.sample import information_batches
from composize.methods.registry import Design
from composize.methods.twins import BATCH
from composize.stats.censoring import Censoring
from composize.stats.hierarchy.compare import (
    HierarchyTrial,
    RecurrentLevel,
    event_times,
    measure,
)
from composize.stats.hierarchy.counting import count_hierarchy
from composize.stats.jfm.fit import fit, weibull_processes
from composize.stats.jfm.likelihood import JointModel
from composize.stats.jfm.two_arms import fit_two_arms
from composize.stats.marginal import per_patient
from composize.stats.power import Test
from composize.stats.scenario import Cap, Scenario
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms, pooled, trial_runs
from composize.stats.winratio.inference import PairCounts, estimate
from composize.stats.winratio.rules import LWR
from composize.stats.winratio.sweep import count_run
from tests.support.examples import HEART_FAILURE as RATES
from tests.support.examples import SCENARIO as HEART_FAILURE
from tests.support.horizon_designs import AT_HORIZON

ORUE_STRONG = replace(HEART_FAILURE, censoring=Censoring(48, 36), cap=Cap("poisson", 3))


def _trials(
    scenario: Scenario, n: int, count: int = 1, by_loop: bool = False
) -> Callable[[int], None]:
    """Simulate and test `count` fresh trials, as a check does."""
    simulator, test = Simulator(scenario), Test()

    def work(repeat: int) -> None:
        for run in trial_runs(simulator, Arms(n // 2, n // 2), repeat, count):
            by_pairs = (PairCounts(*loop_over_pairs(*trial, LWR)) for trial in run.each())
            for counts in by_pairs if by_loop else count_run(run, LWR):
                estimate(counts).test_z(test)

    return work


def lwr_trial() -> Iterator[Row]:
    for n, count, must in ((1200, 100, "0.33 ms"), (6000, 20, "2 ms")):
        sweep, loop = medians(
            [_trials(ORUE_STRONG, n, count), _trials(ORUE_STRONG, n, by_loop=True)], 41
        )
        figure = (
            f"{duration(sweep / count)}; the loop over all pairs takes {duration(loop)},"
            f" {loop * count / sweep:.0f} times as long"
        )
        yield Row(f"Simulate and test one LWR trial, `orue-strong`, n = {n:,}", figure, must)


def rate_trial() -> Iterator[Row]:
    """As a check runs them, through the method itself."""
    inputs = RATES | {"median_recurrent": 5.9, "methods": "lwyy;negative_binomial"}
    methods, arms = Design.read(inputs).chosen, Arms(500, 500)
    events = sum(
        500 * per_patient(methods[0].scenario, arm, "recurrences") for arm in (True, False)
    )
    works = [lambda k, method=method: list(method.final_z(arms, k, 100)) for method in methods]
    for method, seconds in zip(methods, medians(works, 41), strict=True):
        work = f"Simulate and test one trial of 1,000 patients and {events:,.0f} events"
        yield Row(f"{work}: `{method.name}`", duration(seconds / 100), "0.3 ms")


def horizon_trial() -> Iterator[Row]:
    """As a check runs them. The horizon is late, so that few events are left out."""
    inputs = RATES | {"horizon": 36, "methods": ["lwr", *AT_HORIZON]}
    lwr, *methods = Design.read(inputs).chosen

    def trials(method: ScenarioMethod, n: int, count: int) -> Callable[[int], object]:
        return lambda repeat: list(method.final_z(Arms(n // 2, n // 2), repeat, count))

    of_lwr, *times = medians([trials(method, 1000, 100) for method in (lwr, *methods)], 41)
    for method, seconds in zip(methods, times, strict=True):
        figure = f"{duration(seconds / 100)}, which is {seconds / of_lwr:.2f} times the LWR's"
        work = f"Simulate and test one trial of 1,000 patients, `heart-failure`: `{method.name}`"
        yield Row(work, figure, "2 times")
    for method in methods:
        times = medians([trials(method, 10**k, 10 ** (6 - k)) for k in range(3, 6)], 9)
        ratios = ", ".join(f"{10 * times[k + 1] / times[k]:.1f}" for k in range(2))
        work = f"Cost of each tenfold step from 1,000 to 100,000 patients: `{method.name}`"
        yield Row(work, f"{ratios} times", "13.3, 12.5 times")


def million_patients() -> Iterator[Row]:
    yield Row(
        "Win ratio of one simulated trial of 1,000,000, `heart-failure`",
        duration(median(_trials(HEART_FAILURE, 10**6), 7)),
        "3 s, 500 MB",
    )


def scaling() -> Iterator[Row]:
    for name, scenario in (("orue-strong", ORUE_STRONG), ("heart-failure", HEART_FAILURE)):
        times = medians([_trials(scenario, 10**k, 10 ** (6 - k)) for k in range(3, 7)], 9)
        ratios = ", ".join(f"{10 * times[k + 1] / times[k]:.1f}" for k in range(3))
        yield Row(
            f"Cost of each tenfold step from 1,000 to 1,000,000 patients, `{name}`",
            f"{ratios} times",
            "14 times",
        )


def information() -> Iterator[Row]:
    """As a size samples it: from twins, and with their control variates."""
    design, batches = Design.read(RATES | {"frailty_association": 1.3}), 12
    seconds = median(lambda repeat: information_batches(design, False, repeat, batches), 41)
    seconds *= 100_000 / (2 * BATCH * batches)
    yield Row("Fisher information, 100,000 patients, α = 1.3", duration(seconds), "0.17 s")


def joint_frailty_fit() -> Iterator[Row]:
    for n, count, must in ((426, 1001, "8 ms"), (10_000, 101, "")):
        trials = [Simulator(HEART_FAILURE).trial(Arms(n // 2, n // 2), k) for k in range(count)]
        works = [
            lambda k, each=trials: fit_two_arms(each[k], False),
            lambda k, each=trials: fit(JointModel(*weibull_processes(each[k], False))),
        ]
        condensed, whole = map(duration, medians(works, count))
        figure = f"{condensed} condensed, and {whole} patient by patient"
        yield Row(f"One joint frailty fit, {n:,} patients", figure, must)


def hierarchy_pairs() -> Iterator[Row]:
    """Run at two sizes, the peak shows that memory grows with patients and not with pairs."""
    for n, repeats, must in ((10_000, 7, "1 s"), (100_000, 3, "")):
        arms = Arms(n // 2, n // 2)
        cohort, noise = (
            pooled(Simulator(HEART_FAILURE).trial(arms, 1)),
            np.random.default_rng(1).normal(size=(2, n)),
        )
        levels = [
            event_times(cohort.end, cohort.died),
            RecurrentLevel(cohort),
            measure(noise[0].round()),
            measure(noise[1], 0.2),
        ]
        trial = HierarchyTrial(levels, arms)
        seconds = median(lambda _, trial=trial: estimate(count_hierarchy(trial)), repeats)
        yield Row(
            f"Count the pairs of a 4-level hierarchy, {n:,} patients", duration(seconds), must
        )
