"""The error that each imperfection causes."""

from twin.studies.budget.outcome import Budget
from twin.studies.budget.study import budget

__all__ = ["Budget", "budget"]
