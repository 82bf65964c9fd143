import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optics.network import NetworkParameters
from tests.bench.tools import simulate
from tests.statistics import assert_near

KEY = np.uint64(1)


def transmissions(efficiencies=1.0, **keys):
    network = NetworkParameters.model_validate(keys)
    return network.transmissions(network.plate_angles(np.ones(network.channels) * efficiencies), KEY)


@pytest.mark.parametrize("degrees", [0, 10, 22.5, 45, 70])
def test_one_plate_follows_malus(degrees):
    expected = np.cos(np.radians(2 * degrees)) ** 2
    assert transmissions(channels=2, angles=[f"{degrees} deg"]) == pytest.approx([expected, 1 - expected])


def test_retardance_and_extinction_limit_how_dark_a_port_gets():
    plate = {"channels": 2, "angles": ["45 deg"]}
    assert transmissions(**plate, retardance_error="10 deg")[0] == pytest.approx(np.sin(np.radians(5)) ** 2)
    assert transmissions(**plate, extinction_ratio=99)[0] == pytest.approx(0.01)


def test_every_path_of_the_papers_network_has_five_stages():
    found = transmissions(channels=10, stage_transmission=0.97, coupling=0.88)
    assert found == pytest.approx(np.full(10, 0.97**5 * 0.88 / 10))


@settings(max_examples=25)
@given(st.lists(st.floats(0.2, 1), min_size=1, max_size=40) | st.just([0.3, 0.9] * 128), st.floats(-8, 8))
def test_balancing_equalises_rates_through_imperfect_optics_and_conserves_light(efficiencies, retardance):
    faults = {"extinction_ratio": 500, "retardance_error": f"{retardance:.6f} deg"}
    found = transmissions(efficiencies, channels=len(efficiencies), **faults)
    assert found.sum() == pytest.approx(1)
    assert found * efficiencies == pytest.approx(np.full(len(found), 1 / np.sum(1 / np.array(efficiencies))))


def test_plates_alone_switch_channels_off():
    assert transmissions(channels=5, weights=[1, 0, 1, 0, 0]).tolist() == pytest.approx([0.5, 0, 0.5, 0, 0])


def test_the_listed_angles_balance_the_clicks_when_given_back():
    source, detectors = {"mean_photons": 1}, {"efficiency": [0.2, 0.5, 0.8]}
    solved = simulate(source, network={"channels": 3}, detectors=detectors)
    angles = [f"{angle} deg" for angle in solved.to_dict()["angles_deg"]]
    counts = simulate(source, network={"channels": 3, "angles": angles}, detectors=detectors).causes.photon
    expected = 200_000 / (1 / 0.2 + 1 / 0.5 + 1 / 0.8)
    assert_near(counts, expected, expected**0.5)
