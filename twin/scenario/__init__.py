"""From a scenario file to a validated model."""

from twin.scenario.library import ScenarioLike, load, new, scenarios
from twin.scenario.scenario import Scenario

__all__ = ["Scenario", "ScenarioLike", "load", "new", "scenarios"]
