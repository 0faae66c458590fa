"""What a reader has to tell its user: what it chose, and what it met on the way."""

from collections.abc import Callable


def printable(text: str) -> str:
    """Text that cannot steer a terminal or start a line of its own."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def quoted(text: str) -> str:
    r"""A piece of a user's file, fit for a message.

    >>> print(quoted("red\x1b[31m"))
    "red\x1b[31m"
    """
    return f'"{printable(text if len(text) <= 60 else text[:57] + "...")}"'


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "row"), counted(1200, "row")
    ('1 row', '1,200 rows')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Notes:
    """Each kind of incident is kept as a count and its first place, so that memory stays flat."""

    def __init__(self) -> None:
        self.choices: list[str] = []
        self.on_first_incident: Callable[[str], None] | None = None
        self._incidents: dict[tuple[str, str], tuple[int, int, str]] = {}

    def say(self, choice: str) -> None:
        if choice not in self.choices:
            self.choices.append(choice)

    def count(self, what: str, file: str, line: int, text: str) -> None:
        count, first, example = self._incidents.get((what, file), (0, line, text))
        self._incidents[what, file] = count + 1, first, example
        if not count and self.on_first_incident:
            self.on_first_incident(f"{what}: line {line} of {file}, {quoted(text)}.")

    @property
    def incidents(self) -> list[str]:
        return [
            f"{what}: {count:,} ({'first at ' if count > 1 else ''}line {line} of {file}, {quoted(text)})."
            for (what, file), (count, line, text) in self._incidents.items()
        ]
