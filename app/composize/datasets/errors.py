"""What goes wrong with a file."""


class DataError(ValueError):
    """The message names the row and the cause. `field` is the input that would fix it."""

    def __init__(self, message: str, field: str = "file") -> None:
        super().__init__(message)
        self.field = field


class FileTooLarge(DataError):
    """The file is past a stated limit."""
