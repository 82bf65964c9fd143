"""Two other ways to simulate `paper/coherent`. Each returns the click histogram, so that a benchmark can
check that it did the same work."""

import itertools
import math
import random
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import simpy

import twin
from optics.tree import plates, stages
from optics.units import FWHM
from twin.bench.plan import Plan


def _bench() -> Any:
    return Plan(twin.load("paper/coherent", {"seed": 1})).first


def plain_simpy() -> Callable[[int], list[int]]:
    """The textbook model: one SimPy event for each photon and afterpulse, and no process for either.
    It has pulse width, loss, dead time, afterpulses, jitter and the gate, and lacks the rest."""
    layout = _bench()
    source, detectors, channels = layout.settings.source, layout.settings.detectors, layout.main.channels
    routes = list(itertools.accumulate(layout.main.transmissions.tolist()))
    efficiency, dead, jitter = (
        each.over(channels).tolist() for each in (detectors.efficiency, detectors.dead_time, detectors.jitter)
    )
    traps, period, window = (
        detectors.afterpulsing,
        round(layout.settings.period),
        layout.main.placement.window,
    )

    def run(pulses: int) -> list[int]:
        env, rng, draw = simpy.Environment(), np.random.default_rng(1), random.Random(1)
        ready, lit, histogram = [0] * channels, set(), [0] * (channels + 1)

        def avalanche(channel: int) -> None:
            if env.now >= ready[channel]:
                ready[channel] = env.now + round(dead[channel])
                if draw.gauss(env.now, jitter[channel] / FWHM) % period < window:
                    lit.add(channel)
                if draw.random() < traps.mean.largest:
                    (lifetime,) = draw.choices(traps.lifetimes.item(0), traps.weights.item(0))
                    delay = round(dead[channel] + draw.expovariate(1 / lifetime))
                    env.timeout(delay).callbacks.append(lambda _: avalanche(channel))

        def photon(_: simpy.Event) -> None:
            fate = draw.random()
            for channel, edge in enumerate(routes):
                if fate < edge:
                    if draw.random() < efficiency[channel]:
                        avalanche(channel)
                    return

        def laser() -> Iterator[simpy.Event]:
            for _ in range(pulses):
                for _ in range(rng.poisson(source.mean_photons * draw.gauss(1, source.power_noise))):
                    env.timeout(round(draw.gauss(window / 2, source.pulse_width / FWHM))).callbacks.append(
                        photon
                    )
                yield env.timeout(period)
                histogram[len(lit)] += 1
                lit.clear()

        env.run(env.process(laser()))
        return histogram

    return run


def sequence() -> Callable[[int], list[int]]:
    """SeQUeNCe's light source, polarizing splitters and detectors. It has loss, dead time and dark
    counts, and no pulse width, jitter or afterpulsing."""
    from sequence.components.beam_splitter import BeamSplitter
    from sequence.components.detector import Detector
    from sequence.components.light_source import LightSource
    from sequence.kernel.timeline import Timeline

    layout = _bench()
    settings, channels, period = layout.settings, layout.main.channels, round(layout.settings.period)
    network, detectors = settings.network, settings.detectors
    optics = network.stage_transmission ** stages(channels) * network.coupling.largest

    class Plate:
        def __init__(self, transmitted: float, splitter: Any) -> None:
            self.state = (complex(math.sqrt(transmitted)), complex(math.sqrt(1 - transmitted)))
            self.splitter = splitter

        def get(self, photon: Any, **_: Any) -> None:
            photon.set_state(self.state)
            self.splitter.get(photon)

    class Bench:
        """Owns the components, which take their random numbers from it, and latches their clicks."""

        def __init__(self, pulses: int) -> None:
            self.rng, self.lit = np.random.default_rng(1), [set() for _ in range(pulses)]

        def get_generator(self) -> np.random.Generator:
            return self.rng

        def trigger(self, detector: Any, info: dict[str, int]) -> None:
            if info["time"] % period < layout.main.placement.window:
                self.lit[info["time"] // period].add(detector.name)

    def run(pulses: int) -> list[int]:
        timeline, bench, inputs = Timeline(pulses * period), Bench(pulses), {}
        for c in range(channels):
            values = (each.over(channels)[c] for each in (detectors.efficiency, detectors.dark_rate))
            inputs[c] = Detector(
                f"spad {c}", timeline, *values, 1e12 / detectors.dead_time.over(channels)[c], 1
            )
            inputs[c].attach(bench)
        for index, plate in reversed(list(enumerate(plates(channels)))):
            splitter = BeamSplitter(f"splitter {index}", timeline, 1 if index else optics)
            splitter.set_basis_list([0], 0, 0)
            splitter.add_receiver(inputs[plate.first])
            splitter.add_receiver(inputs[plate.middle])
            inputs[plate.first] = Plate(plate.transmits(layout.main.angles[index]), splitter)
        laser = LightSource("laser", timeline, 1e12 / period, mean_photon_num=settings.source.mean_photons)
        laser.add_receiver(inputs[0])
        for entity in timeline.entities.values():
            entity.owner = bench
        timeline.init()
        laser.emit([(1 + 0j, 0j)] * pulses)
        timeline.run()
        return np.bincount([len(lit) for lit in bench.lit], minlength=channels + 1).tolist()

    return run
