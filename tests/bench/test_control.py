"""Events, users' processes and devices, and the servo."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import twin
from tests.bench.tools import tags
from tests.statistics import assert_follows, assert_near

FLOOD = {"source": {"kind": "cw", "rate": "1000 GHz"}, "duration": "30 ns", "network": {"channels": 1}}


@pytest.mark.parametrize(
    ("changes", "last"),
    [
        ({"source.rate": "0 Hz"}, 15_345),
        ({"network.coupling": 0}, 15_345),
        ({"detectors.efficiency": 0}, 12_345),
    ],
)
def test_an_event_takes_effect_at_its_picosecond_in_its_own_device(changes, last):
    scenario = FLOOD | {"network": {"channels": 1, "path_delay": "3 ns"}}
    before, after = tags(scenario)[0], tags(scenario | {"events": [{"at": "12.345 ns", "set": changes}]})[0]
    assert after.tolist() == before[before < last].tolist()
    assert np.count_nonzero(abs(before - last) < 10) > 5


def test_a_pulse_fired_at_the_events_time_has_the_new_value():
    events = [{"at": "5 us", "set": {"source.mean_photons": 0}}]
    _, channel, _, photons = tags("paper/coherent", {"source.mean_photons": 50, "runs": 20, "events": events})
    assert (photons[channel < 0] > 0).tolist() == [True] * 10 + [False] * 10


def test_light_that_changed_is_compared_with_its_tally_and_a_fault_is_not_rebalanced():
    changes = {"source.mean_photons": 3, "detectors.efficiency[0]": 0.5}
    scenario = {
        "source": {"mean_photons": 1},
        "network": {"channels": 2},
        "events": [{"at": "25 ms", "set": changes}],
    }
    result = twin.run(scenario, seed=1)
    assert not result.truth.exact
    assert_follows(
        result.truth.tally, (stats.poisson.pmf(range(40), 1) + stats.poisson.pmf(range(40), 3)) / 2
    )
    assert_near(result.causes.photon, [62_500, 100_000], result.causes.photon**0.5)


@pytest.mark.parametrize("pulses", [3, None])
def test_a_process_sees_the_bench_at_exactly_its_time(pulses):
    seen = []

    def watcher(bench):
        yield bench.env.timeout(12_345.0)
        seen.append((bench.env.now, int(bench.counts[0])))
        bench.set({"source.rate": "0 Hz"})

    result = twin.run(FLOOD, seed=1, processes=[watcher], slice=pulses and 1000 * pulses)
    assert seen == [(12_345, np.count_nonzero(tags(FLOOD)[0] < 12_345))]
    assert type(seen[0][0]) is int
    assert result.causes.photon[0] == seen[0][1]


class Attenuator(twin.Device):
    def step(self, light):
        return light.select(self.rng.random(len(light)) < 0.5)


def test_a_users_device_changes_the_truth_and_keeps_the_slice_rule():
    scenario = {"source": {"mean_photons": 4, "pulse_width": "1 ns"}, "seed": 1, "runs": 20_000}
    a, b = (twin.run(scenario, devices=[Attenuator()], slice=pulses) for pulses in (37, None))
    assert a.to_dict() == b.to_dict()
    assert_follows(a.truth.tally, stats.poisson.pmf(range(30), 2), but_not=stats.poisson.pmf(range(30), 2.2))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda clicks: clicks.changed(channel=clicks.channel + 10), "from 0 to 9"),
        (lambda clicks: clicks.changed(time=clicks.time * 1.0), "one integer"),
        (lambda clicks: clicks.changed(time=clicks.time - 10**9), "into the past"),
        (lambda clicks: None, "must return"),
    ],
)
def test_a_faulty_device_is_refused_before_a_kernel_sees_its_output(change, cause):
    device = type("Faulty", (twin.Device,), {"after": "detectors", "step": staticmethod(change)})()
    with pytest.raises(twin.InputError, match=cause):
        twin.run("paper/coherent", devices=[device], slice=100)


def test_the_worked_examples_do_what_they_say():
    examples = Path(__file__).parents[2] / "examples"
    crosstalk = runpy.run_path(examples / "crosstalk_device.py")
    assert crosstalk["leaky"].retrieved.g2 > crosstalk["clean"].retrieved.intervals["g2"][1] + 0.03
    lock = runpy.run_path(examples / "power_lock_process.py")
    assert lock["locked"].truth.g2 - 1 < (lock["free"].truth.g2 - 1) / 5


def test_the_servo_recovers_from_a_drifting_detector():
    servo = twin.run("examples/servo", seed=1).to_dict()["servo"]
    time, rates = np.array(servo["time_s"]), np.array(servo["channel_rates_hz"])
    share = rates[:, 3] / rates.mean(axis=1)
    noise = (rates.mean() * 0.025) ** -0.5
    assert share[time < 1.01][-1] < 0.9
    # A proportional servo trails a ramp by its change in interval / gain: at most 0.15 / 0.7 x 0.05.
    assert share[time > 1.5].mean() == pytest.approx(1, abs=0.011 + 3.9 * noise / 20**0.5)
