"""Compile or load every kernel (a function that numba compiles) ahead of the first request.

The kernels fall into two independent groups, which two processes compile at once on a first start.
"""

import contextlib
import gc
import logging
import os
import subprocess
import sys

import filelock
import numpy as np

from composize.kernels.cache import cache_folder, installation_stamp
from composize.processes.child import CannotStart, start_python
from composize.stats.censoring import Censoring
from composize.stats.control_variates import count_control_variates
from composize.stats.estimators.adjusted import ScoreAdjusted
from composize.stats.estimators.regression import NegativeBinomialRateRatio
from composize.stats.estimators.win_ratio import WIN_RULES, WinRatioEstimator
from composize.stats.hierarchy.compare import (
    HierarchyTrial,
    RecurrentLevel,
    measure,
)
from composize.stats.hierarchy.counting import count_hierarchy
from composize.stats.hierarchy.model import CountModel, Hierarchy
from composize.stats.hierarchy.simulate import HierarchySimulator
from composize.stats.horizon.means import means_of
from composize.stats.horizon.wins import horizon_pairs
from composize.stats.jfm.information import true_scores
from composize.stats.jfm.two_arms import fit_two_arms
from composize.stats.logrank import logrank_z
from composize.stats.rates.lwyy import fit_lwyy
from composize.stats.rates.negative_binomial import fit_negative_binomial, influences
from composize.stats.risk_scores import BaselineRisk
from composize.stats.scenario import Adherence, Baseline, Scenario
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms, Trial, single_event_cohort
from composize.stats.trial_record import TrialRecord
from composize.stats.triplets import triplet_types
from composize.stats.winratio.inference import estimate
from composize.stats.winratio.rules import LWR, compare_pairs
from composize.stats.winratio.sweep import count_pairs

logger = logging.getLogger(__name__)


def _comparisons() -> None:
    """Call the numba functions that compare and rank patients, so that they compile or load."""
    times = np.arange(1.0, 5.0)
    cohort = single_event_cohort(times, times > 2, times / 2)
    estimate(count_pairs(Trial(cohort, cohort), LWR))
    logrank_z(cohort, cohort)
    scored = TrialRecord(Trial(cohort, cohort.part(1, 4)), scores=np.arange(7.0))
    ScoreAdjusted(WinRatioEstimator(WIN_RULES[0])).estimate(scored)
    WinRatioEstimator(WIN_RULES[0]).estimate(TrialRecord(scored.arms, strata=np.arange(7) % 2))
    fit_lwyy(Trial(cohort, cohort), False)
    horizon_pairs(scored.arms, 2.0)
    means_of(cohort, 2.0)
    triplet_types(lambda a, b: compare_pairs(cohort, a, cohort, b, LWR), cohort.size, 0)
    hierarchy = HierarchyTrial([measure(times), RecurrentLevel(cohort)], Arms(2, 2))
    count_hierarchy(hierarchy)
    triplet_types(hierarchy.compare, cohort.size, 0)


def _models() -> None:
    """Call the numba functions that simulate patients and fit models, so they compile or load."""
    scenario = Scenario(Baseline(1.0), Baseline(2.0), Censoring(2.0), frailty_variance=0.5)
    simulator = Simulator(scenario, risk=BaselineRisk(0.5, strata=(0.5, 0.5)))
    twins = simulator.twins(512, 0)
    fit_two_arms(twins, False)
    true_scores(scenario, twins)
    influences(twins, False, (1.0, 1.0), fit_negative_binomial(twins, False))
    NegativeBinomialRateRatio().estimate(simulator.twin_record(twins, 0))
    count_control_variates(simulator, twins, 0)
    simulator.twin_entries(512, 0)
    level = CountModel(direction=-1, rates=(0.5, 1.0), dispersion=0.0, shared_follow_up=True)
    HierarchySimulator(Hierarchy([level], np.eye(1), scenario.censoring)).twins(2, 0)
    switching = Hierarchy(
        [level], np.eye(1), scenario.censoring, adherence=Adherence(stop_rate=1.0)
    )
    HierarchySimulator(switching, until=2 * scenario.censoring.end).twins(2, 0)


_GROUPS = {"models": _models, "comparisons": _comparisons}


def _compile_apart() -> bool:
    """Compile the numba functions in child processes, and return whether all of those succeeded.

    A process that has compiled a function can differ, in the last digit of a sum, from those that
    load it. So compiling is kept out of the processes that compute results.
    """
    with contextlib.ExitStack() as stack:
        helpers = []
        for group in _GROUPS:
            helper = stack.enter_context(start_python(__name__, group, stdio=subprocess.DEVNULL))
            stack.callback(helper.kill)
            helpers.append(helper)
        return not any([helper.wait() for helper in helpers])  # noqa: C419  (wait for both)


def compile_once() -> None:
    """Compile every numba function into the cache, unless that has been done for this installation.

    Processes that start together wait for the first. If it fails, each compiles what it uses.
    """
    if (folder := cache_folder()) is None:
        return
    marker = folder / f"complete-{installation_stamp()}"
    with contextlib.suppress(OSError, CannotStart), filelock.FileLock(folder / "compiling"):
        if not marker.exists():
            logger.info("Compiling the numerical kernels. This takes about half a minute, once.")
            if _compile_apart():
                marker.touch()


def warm_up() -> None:
    """Load every numba function into this process, after compiling them if that is needed."""
    compile_once()
    for group in _GROUPS.values():
        group()


if __name__ == "__main__":
    gc.disable()  # the compiler makes millions of objects, and searching them slows it down
    _GROUPS[sys.argv[1]]()
    os._exit(0)  # the kernels are saved, and freeing those objects takes seconds
