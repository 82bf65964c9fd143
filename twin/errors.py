"""The one exception for bad input."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user gave is wrong. The command line prints it and exits with status 2."""

    def __init__(self, cause: str, source: object = None, place: str | None = None) -> None:
        super().__init__(cause, source, place)
        self.cause, self.source, self.place = cause, source, place

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.source, self.place, self.cause) if part)


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else all of them."""
    known = sorted(known)
    nearest = get_close_matches(word, known, n=1) or get_close_matches(word.lower(), known, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"known: {', '.join(known)}"
