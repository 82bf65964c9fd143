"""One part of the reproduction: its pages of the report, and what it finds of the paper's claims."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from twin.report.document import Report

EVENTS, ANALYTIC, IDEAL = "event engine", "analytic engine", "analytic engine, ideal detector"


class Claim(NamedTuple):
    claim: str
    paper: str
    twin: str
    agrees: bool
    test: str
    engine: str


class Chapter(Report):
    def __init__(self, heading: str) -> None:
        super().__init__(heading)
        self.section(heading)
        self.claims: list[Claim] = []

    def claim(self, claim: str, paper: str, twin: str, agrees: object, test: str, engine: str) -> None:
        self.claims.append(Claim(claim, paper, twin, bool(agrees), test, engine))


def engines(names: Iterable[str]) -> str:
    used = set(names)
    return "both engines" if len(used) > 1 else EVENTS if used == {"events"} else ANALYTIC


def count(number: float) -> str:
    """300000 as 3e5."""
    return f"{number:.0e}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def with_error(value: float, error: float) -> str:
    """4.9512 ± 0.017 as 4.95(2), the way the paper's tables write it."""
    if not error > 0:
        return f"{value:.6g}"
    places = max(-math.floor(math.log10(float(f"{error:.0e}"))), 0)
    return f"{value:z.{places}f}({round(error * 10**places)})"


def scatter(values: ArrayLike) -> str:
    """The mean of repeats, with their standard deviation."""
    values = np.asarray(values, float)
    return with_error(values.mean(), values.std(ddof=1))
