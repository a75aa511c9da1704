"""Where results and compiled kernels are kept, unless a setting says otherwise."""

import os
from pathlib import Path

import platformdirs

DATABASE_FILE = "composize.sqlite3"


def default_data_dir() -> Path:
    """The system's usual folder. But Linux's was once used everywhere, and may hold results."""
    linux = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share", "composize")
    if os.path.exists(linux / DATABASE_FILE):  # noqa: PTH110  (a home may be unreadable)
        return linux
    return platformdirs.user_data_path("composize", appauthor=False)


def cache_dir() -> Path:
    chosen = os.environ.get("COMPOSIZE_CACHE_DIR")
    return Path(chosen or platformdirs.user_cache_dir("composize", appauthor=False))
