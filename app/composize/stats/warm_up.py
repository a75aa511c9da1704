"""Compile or load every kernel ahead of the first request.

The kernels fall into two independent groups, which two processes compile at once on a first start.
"""

import contextlib
import gc
import logging
import os
import subprocess
from collections.abc import Iterator

import filelock
import numpy as np

from composize.kernels.cache import cache_folder
from composize.processes.child import start_python
from composize.stats.censoring import Censoring
from composize.stats.hierarchy.compare import (
    HierarchyTrial,
    RecurrentLevel,
    measure,
)
from composize.stats.hierarchy.counting import count_hierarchy
from composize.stats.hierarchy.model import CountModel, Hierarchy
from composize.stats.hierarchy.simulate import HierarchySimulator
from composize.stats.jfm.information import true_scores
from composize.stats.jfm.two_arms import fit_two_arms
from composize.stats.logrank import logrank_z
from composize.stats.luck import count_luck
from composize.stats.rates.lwyy import fit_lwyy
from composize.stats.rates.negative_binomial import fit_negative_binomial, sandwich_se
from composize.stats.scenario import Baseline, Scenario
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms, Trial, single_event_cohort
from composize.stats.triplets import triplet_types
from composize.stats.winratio.inference import estimate
from composize.stats.winratio.rules import LWR, compare_pairs
from composize.stats.winratio.sweep import count_pairs

logger = logging.getLogger(__name__)


def _comparisons() -> None:
    times = np.arange(1.0, 5.0)
    cohort = single_event_cohort(times, times > 2, times / 2)
    estimate(count_pairs(Trial(cohort, cohort), LWR))
    logrank_z(cohort, cohort)
    fit_lwyy(Trial(cohort, cohort), False)
    triplet_types(lambda a, b: compare_pairs(cohort, a, cohort, b, LWR), cohort.size, 0)
    hierarchy = HierarchyTrial([measure(times), RecurrentLevel(cohort)], Arms(2, 2))
    count_hierarchy(hierarchy)
    triplet_types(hierarchy.compare, cohort.size, 0)


def _models() -> None:
    scenario = Scenario(Baseline(1.0), Baseline(2.0), Censoring(2.0), frailty_variance=0.5)
    simulator = Simulator(scenario)
    fit_two_arms(twins := simulator.twins(512, 0), False)
    true_scores(scenario, twins)
    sandwich_se(twins, False, (1.0, 1.0), fit_negative_binomial(twins, False))
    count_luck(simulator, twins, 0)
    simulator.twin_entries(512, 0)
    level = CountModel(direction=-1, rates=(1.0, 1.0), dispersion=0.0, shared_follow_up=True)
    HierarchySimulator(Hierarchy([level], np.eye(1), scenario.censoring)).twins(2, 0)


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and searching them for cycles slows it down."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def compile_once() -> None:
    """Processes that start together wait for the first, and do not all compile."""
    if (folder := cache_folder()) is None:
        return
    marker = folder / "complete"
    with contextlib.suppress(OSError), filelock.FileLock(folder / "compiling"):
        if marker.exists():
            return
        logger.info("Compiling the numerical kernels. This takes about half a minute, once.")
        with start_python(__name__, streams=subprocess.DEVNULL) as helper:
            try:
                with _no_collection():
                    _models()
                helper.wait()
            finally:
                helper.kill()
        marker.touch()


def warm_up() -> None:
    compile_once()
    _models()
    _comparisons()


if __name__ == "__main__":
    gc.disable()
    _comparisons()
    os._exit(0)  # the kernels are saved, and freeing the compiler's objects takes seconds
