import os

# Before numpy loads: as the product does, keep the linear algebra to one thread.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from composize.stats.warm_up import warm_up
from tests.support.examples import HEART_FAILURE
from tests.support.processes import Server

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
    """This runs before the test processes start, so the kernels are compiled only once."""
    warm_up()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One embedded server for every test that does not disturb it."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running
        assert "Traceback" not in running.log


@pytest.fixture(scope="session")
def heart_failure(server):
    return server.run(HEART_FAILURE)
