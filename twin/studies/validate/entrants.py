"""The methods under test: the built-in ones, and a user's own functions."""

import inspect
import runpy
import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from twin.errors import InputError, suggest
from twin.retrieval import METHODS, Response, estimate

_OFFERED: dict[str, Callable[[Response, int], Any]] = {
    "response": lambda response, _: response,
    "matrix": lambda response, max_photons: response.matrix(max_photons).copy(),
    "efficiency": lambda response, _: response.efficiency,
    "channels": lambda response, _: response.channels,
}


@dataclass(frozen=True)
class Entrant:
    name: str
    function: Callable[..., Any] | None = None  # None for a built-in method
    wants: tuple[str, ...] = ()

    def __call__(
        self, rows: np.ndarray, response: Response, options: dict[str, Any]
    ) -> tuple[np.ndarray, Any]:
        """The distribution, and its intervals if it has any."""
        if self.function is None:
            found = estimate(rows, response, method=self.name, runs=round(rows.sum()), **options)
            return found.distribution, found.intervals
        size = options.get("max_photons")
        if size is None and "matrix" in self.wants:
            size = estimate(rows, response).max_photons
        offered = {name: _OFFERED[name](response, size or 0) for name in self.wants}
        answer = self.function(np.rint(rows.sum(axis=0)).astype(np.int64), **offered)
        p = np.asarray(getattr(answer, "distribution", answer), dtype=float)
        if p.ndim != 1 or not np.isfinite(p).all() or abs(p.sum() - 1) > 0.05:
            raise ValueError("it must return the probabilities of 0, 1, 2, ... photons, which add up to 1")
        return p, getattr(answer, "intervals", None) if options["intervals"] else None


def entrant(method: Any) -> Entrant:
    """From a built-in name, `module:function`, `file.py:function` or a callable."""
    if isinstance(method, str) and method in METHODS:
        return Entrant(method)
    if callable(method):
        name, function = getattr(method, "__name__", type(method).__name__), method
    elif isinstance(method, str) and ":" in method:
        name, function = method, _imported(method)
    else:
        cause = f"unknown method {method!r}; {suggest(str(method), METHODS)} (your own is module:function)"
        raise InputError(cause, place="method")
    signature = inspect.signature(function)
    wants = tuple(parameter for parameter in list(signature.parameters)[1:] if parameter in _OFFERED)
    try:
        signature.bind(None, **dict.fromkeys(wants))
    except TypeError as error:
        cause = f"{error}; it must take the click counts, and may then ask by name for {', '.join(_OFFERED)}"
        raise InputError(cause, name) from None
    return Entrant(name, function, wants)


def _imported(reference: str) -> Callable[..., Any]:
    module, _, name = reference.rpartition(":")
    folder = str(Path(module).absolute().parent if module.endswith(".py") else Path.cwd())
    sys.path.insert(0, folder)
    try:
        members = runpy.run_path(module) if module.endswith(".py") else vars(import_module(module))
    except Exception as error:
        raise InputError(f"cannot be imported: {type(error).__name__}: {error}", module) from None
    finally:
        sys.path.remove(folder)
    functions = {key: value for key, value in members.items() if callable(value) and not key.startswith("__")}
    if name not in functions:
        raise InputError(f"has no function {name!r}; {suggest(name, functions)}", module)
    return functions[name]
