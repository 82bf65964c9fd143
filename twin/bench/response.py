"""The response of a scenario's detector, for a retrieval."""

from numpy.typing import ArrayLike

from twin.bench.plan import Plan
from twin.retrieval import Response
from twin.scenario import ScenarioLike, load


def detector_response(scenario: ScenarioLike, clicks: ArrayLike) -> tuple[Response, list[str]]:
    """Unequal channels, dark counts, background and window losses, and the warnings that go with them."""
    loaded = load(scenario)
    plan = Plan(loaded.changed({"seed": loaded.settings.seed or 0, "engine": "analytic"}))
    return plan.forecast.response(plan.first.main), []
