"""Skip, with the reason, where a system program or the shared data is absent."""

import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED_DATA = ROOT.parent / "shared" / "data"


def long(*values):
    """One case of a test, left to `make test-long`."""
    return pytest.param(*values, marks=pytest.mark.long)


def program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None:
        pytest.skip(f"{names[0]} is not installed")
    return found


def real_data(name):
    if not (SHARED_DATA / name).exists():
        pytest.skip(f"{name} is not in ../shared/data")
    return (SHARED_DATA / name).read_bytes()


def sample_file(name):
    """A synthetic file, laid out as users keep theirs. These are part of the project."""
    return (ROOT / "tests" / "datasets" / "samples" / name).read_bytes()
