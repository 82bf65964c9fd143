"""From a real bench to an ideal one, one imperfection at a time.

Those with a memory go first, because only the event engine has them. The exact law then gives the rest
without noise. Each step starts where the last one ended, so no error is counted twice.
"""

from typing import Any, NamedTuple

import numpy as np

from electronics.analog import AnalogParameters
from optics import tree
from twin.bench.omissions import omissions
from twin.bench.plan import Plan
from twin.scenario import Scenario

WRONG_EFFICIENCY, SOURCE_NOISE = "wrong efficiency", "source noise"
_UNUSUAL = ("changes during the run", "efficiency drift", "analog miscounts", "background light")


class Bench(NamedTuple):
    scenario: Scenario
    belief: float
    """The efficiency that the retrieval assumes, over the true one."""


class Step(NamedTuple):
    name: str
    before: Bench
    after: Bench
    simulated: bool

    @property
    def present(self) -> bool:
        return self.before != self.after


def losses(plan: Plan) -> dict[str, float]:
    """The share of the light that survives each part; their product is the overall efficiency."""
    arm, network = plan.first.main, plan.settings.network
    stages = tree.stages(arm.channels)
    left = [1, network.stage_transmission**stages, arm.transmissions.sum(), arm.detection.sum()]
    left.append(plan.forecast.response(arm).efficiency)
    if not left[-1] > 0:
        raise plan.scenario._refusal(
            "detectors.efficiency", "the bench counts no photons; check the gate too"
        )
    names = (f"{stages} stages of plates and splitters", "coupling", "detectors", "gate")
    return dict(zip(names, np.divide(left[1:], left[:-1]).tolist(), strict=True))


def has_memory(scenario: Scenario) -> list[str]:
    """What the exact law leaves out that would show."""
    plan = Plan(scenario)
    runs = plan.settings.wanted_runs or plan.forecast.run_rate * plan.duration / 1e12
    return [item.effect for item in omissions(plan.forecast, runs) if item.matters]


def _off(table: Any, prefix: str, *names: str) -> dict[str, Any]:
    """Remove those of these keys that a table has, and gives a value other than zero."""
    values = {name: getattr(table, name, None) for name in names}
    return {f"{prefix}.{name}": None for name, value in values.items() if getattr(value, "largest", value)}


def steps(scenario: Scenario) -> list[Step]:
    plan = Plan(scenario)
    settings, arm = plan.settings, plan.first.main
    source, detectors, logic = settings.source, settings.detectors, settings.logic
    _, coupling, detection, gate = losses(plan).values()
    optical = float(arm.detection.sum())
    # Unless told otherwise, the experimenter knows the optics and the detectors, but not the gate's loss.
    known = optical * gate if settings.retrieval.detector else optical
    belief = (settings.retrieval.efficiency or known) / (optical * gate)
    unnoticed = min(max(belief, 1), 1 / gate)
    bench, found = Bench(scenario, belief), list[Step]()

    def remove(name: str, changes: dict[str, Any], simulated: bool = False, factor: float = 1) -> None:
        nonlocal bench
        belief = bench.belief if abs(factor - 1) < 1e-12 else bench.belief / factor
        step = Step(name, bench, Bench(bench.scenario.changed(changes), belief), simulated)
        if step.present or name not in _UNUSUAL:
            found.append(step)
        bench = step.after

    # An automatic window would follow the jitter and the circuit, and so let in other amounts of noise.
    window: dict[str, Any] = {"logic.window": f"{arm.placement.window} ps"} if not logic.window else {}
    window |= {"logic.min_window": None, "logic.max_window": None} if window else {}
    scheduled: dict[str, Any] = {"events": [], "servo": None} if scenario.events or settings.servo else {}
    remove(_UNUSUAL[0], scheduled, True)
    remove(_UNUSUAL[1], _off(detectors, "detectors", "efficiency_drift"), True)
    remove(_UNUSUAL[2], {"logic.kind": "ecl"} | window if isinstance(logic, AnalogParameters) else {}, True)
    trapping = detectors.afterpulsing and detectors.afterpulsing.mean.largest
    remove("afterpulsing", {"detectors.afterpulsing": None} if trapping else {}, True)
    remove("dead time", _off(detectors, "detectors", "dead_time", "twilight", "recovery_time"), True)

    timing = _off(detectors, "detectors", "jitter", "jitter_tail", "latency")
    timing |= _off(source, "source", "pulse_width", "pulse_tail", "jitter")
    timing |= _off(
        bench.scenario.settings.logic, "logic", "jitter", "offset", "skew", "delay_lines", "rise_time"
    )
    timing |= _off(settings.network, "network", "path_delay")
    stray = any("pulse" in effect and "herald" not in effect for effect in has_memory(bench.scenario))
    remove("window", timing | window if gate < 1 - 1e-12 or stray else {}, stray, unnoticed)
    remove("dark counts", _off(detectors, "detectors", "dark_rate"))
    remove(_UNUSUAL[3], _off(source, "source", "background_rate"))

    even = dict.fromkeys(
        ("angles", "weights", "angle_error", "angle_offset", "retardance_error", "extinction_ratio")
    )
    equal = {"network": even | {"coupling": min(coupling, 1)}, "detectors.efficiency": min(detection, 1)}
    remove("imbalance", equal if np.ptp(arm.detection) > 1e-12 * optical else {})
    remove(WRONG_EFFICIENCY, {}, factor=bench.belief)
    glass = _off(getattr(source, "ground_glass", None), "source.ground_glass", "inhomogeneity")
    herald = getattr(source, "herald", None)
    false_heralds = _off(herald and herald.detectors, "source.herald.detectors", "dark_rate")
    remove(SOURCE_NOISE, _off(source, "source", "power_noise", "drift") | glass | false_heralds)
    return found
