"""What goes wrong with a file."""

from composize.datasets.numbers import quoted


class DataError(ValueError):
    """The message names the row and the cause. `field` is the input that would fix it."""

    def __init__(self, message: str, field: str = "file") -> None:
        super().__init__(message)
        self.field = field


class FileTooLarge(DataError):
    """The file is past a stated limit."""


class WhichTable(DataError):
    """The file holds several tables, and it is not clear which to read."""

    def __init__(self, message: str, field: str, tables: list[str]) -> None:
        super().__init__(message, field)
        self.tables = tables


def unknown_encoding(name: str) -> DataError:
    return DataError(f"There is no text encoding {quoted(name)}.", "encoding")


def encoding_note(guess: str) -> str:
    return f"The file was read as {guess}. If its labels look wrong, name its encoding."


def damaged(what: str, sign: str = "") -> DataError:
    return DataError(
        f"This is not a readable {what}: {sign or 'it is damaged or cut short'}. Copy or save it"
        " again, or save it as CSV."
    )
