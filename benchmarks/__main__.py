"""`make bench`, or `make bench ARGS="lwr_trial load"`. It prints a Markdown table.

Each benchmark runs in a process of its own, so that its peak memory is its own.
"""

import os
import resource
import subprocess
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import kernels, operating, release, service
from composize.kernels.memory import keep_freed_memory
from composize.stats.warm_up import warm_up

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        kernels.lwr_trial,
        kernels.rate_trial,
        kernels.horizon_trial,
        kernels.information,
        kernels.joint_frailty_fit,
        kernels.million_patients,
        kernels.scaling,
        kernels.hierarchy_pairs,
        service.design,
        service.real_trials,
        service.looks,
        service.adjustment,
        service.seeds,
        service.sweep,
        service.stress,
        service.analysis,
        service.transport_file,
        service.wide_file,
        service.parquet_file,
        service.wide_export,
        service.hierarchy,
        service.studies,
        service.load,
        operating.scheduling,
        operating.crowded_file,
        release.against_release,
        release.first_start,
    )
}


def main(words: list[str]) -> None:
    if unknown := set(words) - {*BENCHMARKS, "--here"}:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    keep_freed_memory()
    warm_up()
    if words[:1] == ["--here"]:
        for work, figure, target, memory in BENCHMARKS[words[1]]():
            peak = memory or f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"
            print(f"| {work} | {figure} | {target} | {peak} |", flush=True)
        return
    print("| Work | Measured | Target | Peak memory |\n|---|---|---|---|", flush=True)
    for name in words or BENCHMARKS:
        subprocess.run([sys.executable, "-m", "benchmarks", "--here", name], check=True)


main(sys.argv[1:])
