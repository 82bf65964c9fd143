"""Where each key came from, so that a refusal can name the file and the line."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pydantic import ValidationError

from optics.parameters import Refusal
from twin.errors import InputError


@dataclass(frozen=True)
class Origin:
    """One layer of a scenario: a file with its text, or overrides."""

    name: str
    keys: tuple[str, ...] = ()
    text: str = ""
    place: str = ""

    def gives(self, key: str) -> bool:
        return any(f"{own}.".startswith((f"{key}.", f"{key}[")) for own in self.keys)

    def line_of(self, key: str) -> int | None:
        header = ""
        for number, line in enumerate(self.text.splitlines(), 1):
            if match := re.match(r"\s*\[+([\w.\- ]+)\]+\s*(#.*)?$", line):
                found = match[1].replace(" ", "")
                header = found + "."
            elif match := re.match(r"""\s*([\w.\-"' ]+?)\s*=""", line):
                found = header + re.sub(r"""["' ]""", "", match[1])
            else:
                continue
            if found == key or ("{" in line and key.startswith(f"{found}.")):
                return number
        return None


def refusal(key: str, cause: str, origins: tuple[Origin, ...]) -> InputError:
    """The error for a wrong key. The last layer that gives the key answers for it."""
    bare = key.split("[")[0]
    givers = [origin for origin in origins if origin.gives(bare)]
    files = [origin for origin in origins if origin.text]
    # An event answers for whatever it breaks.
    origin = origins[-1] if origins[-1].place else (givers or files or origins)[-1]
    line = None if origin.place else origin.line_of(bare)
    place = ", ".join(filter(None, (origin.place, f"line {line}" if line else "", key)))
    name = origin.name
    if files and not origin.place and origin is not files[-1]:
        name = f"{name} (under {files[-1].name})" if origin.text else f"{files[-1].name} with {name}"
    return InputError(cause, name, place)


@contextmanager
def explained(origins: tuple[Origin, ...]) -> Iterator[None]:
    """Turn a failed check into one message."""
    try:
        yield
    except Refusal as error:
        raise refusal(error.key, str(error), origins) from None
    except ValidationError as errors:
        first = errors.errors()[0]
        inner = first.get("ctx", {}).get("error")
        key = ".".join(filter(None, (*map(str, first["loc"]), getattr(inner, "key", "")))).replace(".[", "[")
        cause = "is missing" if first["type"] == "missing" else str(inner or first["msg"])
        raise refusal(key, cause, origins) from None
