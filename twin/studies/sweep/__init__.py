"""Scenario keys over lists and ranges, and variants side by side."""

from twin.studies.sweep.outcome import Sweep
from twin.studies.sweep.study import sweep

__all__ = ["Sweep", "sweep"]
