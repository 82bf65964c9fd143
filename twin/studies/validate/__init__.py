"""Retrieval methods against the ground truth."""

from twin.studies.validate.outcome import Validation
from twin.studies.validate.study import validate

__all__ = ["Validation", "validate"]
