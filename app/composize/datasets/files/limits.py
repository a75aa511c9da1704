"""The limits on a file, whatever its format."""

from composize.datasets.errors import DataError, FileTooLarge

MAX_FILE_BYTES = 64 * 2**20
MAX_ROWS = 1_500_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 500
SIZE_LIMIT = f"the limit of {MAX_FILE_BYTES // 2**20} MB"
# For the process that reads a file.
MAX_READER_BYTES = 2 * 2**30
MAX_READER_SECONDS = 60
MAX_READERS = 2  # at once


def check_shape(rows: int, cells: int) -> None:
    if rows > MAX_ROWS:
        raise FileTooLarge(f"The file has more rows than the limit of {MAX_ROWS:,}.")
    if cells > MAX_CELLS:
        raise FileTooLarge(f"The file has more cells than the limit of {MAX_CELLS:,}.")


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise DataError(f"The file has {columns:,} columns, past the limit of {MAX_COLUMNS}.")


def check_unpacked(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise FileTooLarge(
            f"The file unpacks to more than {SIZE_LIMIT}. Keep only the columns that are needed,"
            " or save the table as CSV."
        )
