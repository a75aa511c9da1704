import collections
import compileall
import gc
import os

# Before numpy loads: as the product does, keep the linear algebra to one thread.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from composize.kernels.memory import keep_freed_memory
from composize.kinds.analysis import plan as analysis_plan
from composize.stats.warm_up import warm_up
from tests.support.examples import HEART_FAILURE
from tests.support.needs import ROOT
from tests.support.processes import Server

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# These start first, so that no process is left with one while the others have nothing to do. The
# reference cases can use every core, so beside them go the files that often wait.
SLOW_FILES = (
    "published/test_reference_cases.py",
    "independent/test_protocol_figures.py",
    "jobs/test_outages.py",
    "jobs/test_celery.py",
    "jobs/test_embedded.py",
    "project/test_packaging.py",
    "simulation/test_noise.py",
    "independent/test_protocol_text.py",
    "simulation/test_nulls.py",
    "simulation/test_looks.py",
    "simulation/test_real_trials.py",
    "project/test_kernels.py",
    "simulation/test_planning.py",
    "jobs/test_stored_results.py",
)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail any test that would skip")


def pytest_make_parametrize_id(val, argname):
    """A file's bytes stay out of a test's name. They may hold the time at which they were
    written, and every test process must collect the same names."""
    return argname if isinstance(val, bytes) else None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"Would skip: {report.longrepr[2]}"
    return report


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart():
    """This runs before the test processes start, so everything is compiled only once."""
    # Where Python is told not to save bytecode, each process that a test starts would make its own.
    for folder in ("app", "worker"):
        compileall.compile_dir(ROOT / folder, quiet=1)
    keep_freed_memory()  # as the product's computing processes do
    warm_up()


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """The slow files, and then those with the most tests."""
    places = {ROOT / "tests" / name: place for place, name in enumerate(SLOW_FILES)}
    counts = collections.Counter(item.path for item in items)
    items.sort(key=lambda item: (places.get(item.path, len(places)), -counts[item.path], item.path))


def pytest_collection_finish():
    gc.freeze()  # the libraries stay to the end, and searching them for garbage is slow


@pytest.fixture
def without_suggested_sizes(monkeypatch):
    """For tests of a pilot's estimates. Sizing its designs would take most of their time."""
    monkeypatch.setattr(analysis_plan, "suggested_sizes", lambda *_: [])


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One embedded server for every test that does not disturb it."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running
        assert "Traceback" not in running.log


@pytest.fixture(scope="session")
def heart_failure(server):
    return server.run(HEART_FAILURE)
