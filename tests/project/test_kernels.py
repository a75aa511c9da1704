"""The kernels are all compiled at the start, and need no particular processor."""

import gc
import json
import os
import shutil
import subprocess
import sys

import pytest

from composize.kernels.jit import cache_folder
from tests.support.examples import HEART_FAILURE, LARGE_HIERARCHY, run
from tests.support.needs import ROOT
from tests.support.processes import clean_environment, command_line

LOOKS = {"looks": [0.6], "jfm_test": "recurrent", "simulations": 0, "methods": "jfm"}
JOBS = [
    ("designs", HEART_FAILURE | {"methods": "all", "simulations": 50}),
    ("designs", HEART_FAILURE | LOOKS),
    ("hierarchy-designs", LARGE_HIERARCHY | {"simulations": 20}),
]


def figures():
    entries = [entry for job in JOBS for entry in run(*job)["methods"].values()]
    return [[e["n_unrounded"], e["check"]["power"] if e["check"] else 0] for e in entries]


def on_a_generic_processor():
    """This runs in a process of its own, with nothing compiled yet."""
    from llvmlite import binding
    from numba.core.dispatcher import Dispatcher

    from composize.stats import warm_up

    def compiled():
        each = (found for found in gc.get_objects() if issubclass(type(found), Dispatcher))
        return [(d, types) for d in each if "composize" in d.__module__ for types in d.signatures]

    gc.disable()  # as the product does when it compiles
    warm_up._models()
    warm_up._comparisons()
    kernels, found = compiled(), figures()
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    arm, sizes = binding.Target.from_triple("aarch64-linux-gnu").create_target_machine(opt=1), []
    for kernel, types in kernels:
        if not kernel.targetoptions.get("no_cpython_wrapper"):
            # The x86 code generator has already put this in numba's own reference counting.
            source = kernel.inspect_llvm(types).replace("llvm.x86.atomic.sub.cc", "release")
            module = binding.parse_assembly(source)
            module.triple, module.data_layout = arm.triple, str(arm.target_data)
            sizes.append(len(arm.emit_object(module)))
    late = [kernel.__name__ for kernel, types in compiled() if (kernel, types) not in kernels]
    print(json.dumps({"figures": found, "late": late, "arm": sizes}), flush=True)
    os._exit(0)  # freeing what the compiler made takes seconds


@pytest.mark.long
def test_kernels_run_on_a_generic_processor_and_compile_for_arm64(tmp_path):
    call = "from tests.project.test_kernels import *; on_a_generic_processor()"
    environment = clean_environment(cache_dir=tmp_path) | {"NUMBA_CPU_NAME": "generic"}
    output = subprocess.check_output([sys.executable, "-c", call], cwd=ROOT, env=environment)
    found = json.loads(output)
    assert found["late"] == []
    assert len(found["arm"]) > 30
    assert all(found["arm"])
    for theirs, ours in zip(found["figures"], figures(), strict=True):
        assert theirs == pytest.approx(ours, rel=1e-6)


@pytest.mark.long
def test_a_damaged_cache_is_mended(tmp_path):
    """An index cut short, a file of noise, and machine code with one byte changed."""
    copy = shutil.copytree(cache_folder(), tmp_path / cache_folder().name)
    ours = [path for path in copy.rglob("*.nb?") if path.stat().st_size]
    smallest = sorted(
        (path for path in ours if path.suffix == ".nbc"), key=lambda p: p.stat().st_size
    )
    names = list(dict.fromkeys(path.name.partition("-")[0] for path in smallest))
    for path in ours:
        content, name = path.read_bytes(), path.name.partition("-")[0]
        middle = len(content) // 2
        damage = {
            (names[0], ".nbi"): content[:middle],
            (names[1], ".nbc"): b"noise" * 100,
            (names[2], ".nbc"): content[:middle]
            + bytes([content[middle] ^ 1])
            + content[middle + 1 :],
        }
        path.write_bytes(damage.get((name, path.suffix), content))
    start = ["-c", "from composize.stats.warm_up import warm_up; warm_up()"]
    first, second = (
        command_line(*start, command=[sys.executable], cache_dir=tmp_path) for _ in "12"
    )
    assert (first.returncode, "was damaged" in first.stderr) == (0, True)
    assert (second.returncode, second.stderr) == (0, "")
