"""Skip, with the reason, where a system program or the shared data is absent."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED_DATA = ROOT.parent / "shared" / "data"
SAMPLES = ROOT / "tests" / "datasets" / "samples"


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


def shared_file(name):
    """A synthetic file that comes with the reference values, and is not part of the project."""
    path = SHARED_DATA.parent / "files" / name
    if not path.exists():
        pytest.skip(f"{name} is not in ../shared/files")
    return path.read_bytes()


def sample_file(name):
    """A synthetic file, laid out as users keep theirs. These are part of the project."""
    return (SAMPLES / name).read_bytes()


@contextlib.contextmanager
def small_disk(folder, megabytes):
    """A real file system of this size, at this folder."""
    root = [] if os.geteuid() == 0 else [program("sudo"), "-n"]
    folder.mkdir(parents=True)
    mount = [*root, "mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", folder]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    try:
        yield folder
    finally:
        subprocess.run([*root, "umount", "--lazy", folder], check=True)


def fill(folder):
    """Use up its disk, and return the file that does."""
    with contextlib.suppress(OSError), (folder / "filler").open("wb", buffering=0) as filler:
        while True:
            filler.write(bytes(4096))
    return folder / "filler"
