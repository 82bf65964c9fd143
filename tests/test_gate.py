from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from electronics.gate import Gate, Latched

times = st.integers(0, 400)


@given(
    triggers=st.lists(times, max_size=30) | st.integers(3, 60).map(lambda step: range(0, 400, step)),
    clicks=st.lists(st.tuples(times, st.sampled_from([0, 1, 63, 64, 69])), max_size=60),
    delays=st.lists(st.integers(-90, 90), min_size=70, max_size=70),
    start=st.integers(-50, 50),
    window=st.integers(1, 40),
    cuts=st.lists(times, max_size=6),
)
def test_gate_equals_its_definition_however_the_stream_is_cut(triggers, clicks, delays, start, window, cuts):
    origin = 3 * 10**17  # where real taggers start, and floats have lost the picosecond
    triggers = np.sort(np.array(triggers, np.int64))
    time, channel = np.array(sorted(clicks), np.int64).reshape(-1, 2).T
    gate, found = Gate(start, window, delays), []
    for a, b in pairwise([0, *sorted(cuts), 10_000]):
        now = (a <= time) & (time < b)
        new = triggers[(a <= triggers) & (triggers < b)]
        latched = gate.feed(new + origin, time[now] + origin, channel[now].astype(np.int16), b + origin)
        found += [int(low) + (int(high) << 64) for low, high in latched.pattern]
    lit = [
        {c for t, c in clicks if start <= t - delays[c] - trigger < start + window} for trigger in triggers
    ]
    assert found == [sum(1 << c for c in channels) for channels in lit]


def test_a_channel_counts_once_in_a_cluster():
    latched = Latched(np.arange(5), np.array([[1], [1], [2], [5], [7]], np.uint64)).clustered(2)
    assert latched.trigger.tolist() == [0, 2]
    assert latched.clicks.tolist() == [1, 3]
