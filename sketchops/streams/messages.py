"""What the readers say of a file that they cannot read."""

from sketchops.errors import InputError


class FormatError(InputError):
    """The input as a whole cannot be read. The reader adds the file's name."""

    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(reason)
        self.line = line


def shown(text: str) -> str:
    """Users' text for a message: quoted, short, and with control characters spelled out."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
