"""Cut and corrupted files give a result or a clear refusal: no other exception, and no huge allocation."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import twin
from tests.data import files
from twin.data.measurement import measure

OPTIONS = {"qutag": {"sync": 5}, "swabian": {"period": "12.5ns"}, "trc": {"channels": 4}}
NAMES = ["ptu", "t3", "parquet", "h5", "csv", "qutag", "swabian", "trc", "npy", "xlsx"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damage")
    time, channel, fired = files.pulsed(600, (0.3, 0.3))
    sync, gate = np.arange(600) * files.PERIOD, {"start": 0, "window": 5000, "delays": [0, 0], "cluster": 1}
    for name in ("ptu", "parquet", "h5", "csv"):
        files.ours(folder / f"a.{name}", *files.with_marks(time, channel - 1, sync, -1), 2, gate)
    files.ptu(folder / "a.t3", 0x01010304, channel << 25 | 750 << 10 | time // files.PERIOD, 12.5e-9)
    files.qutag(folder / "a.qutag", *files.with_marks(time, channel, sync, 5))
    files.swabian(folder / "a.swabian", time, channel)
    files.lecroy(folder / "a.trc", files.summed_pulses(np.arange(250) % 5))
    np.save(folder / "a.npy", files.histogram(fired))
    pd.DataFrame({"counts": files.histogram(fired)}).to_excel(folder / "a.xlsx")
    for name in NAMES:
        assert not measure(folder / f"a.{name}", **OPTIONS.get(name, {})).warnings
        twin.inspect(folder / f"a.{name}")
    return folder


def outcome(folder, name, content, look=False):
    """The measurement, or None for a refusal."""
    path = folder / "damaged"
    path.write_bytes(content)
    tracemalloc.start()
    try:
        if look:
            twin.inspect(path).to_dict()
        return measure(path, **OPTIONS.get(name, {}))
    except twin.InputError as error:
        assert str(error).startswith(str(path))
        return None
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 150e6


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=15)
@given(data=st.data())
def test_a_cut_file_is_never_taken_for_whole(folder, name, data):
    content = (folder / f"a.{name}").read_bytes()
    size = data.draw(st.integers(0, len(content) - 1))
    found = outcome(folder, name, content[:size])
    # A format that states no length cannot show a cut between two records.
    whole = {"qutag": size % 10 == 0, "swabian": size % 16 == 0, "csv": b"\n" in content[size - 1 : size + 2]}
    assert found is None or found.warnings or whole.get(name)


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=30)
@given(data=st.data())
def test_corruption_never_crashes(folder, name, data):
    content = bytearray((folder / f"a.{name}").read_bytes())
    places = st.integers(0, len(content) - 1) | st.integers(0, min(1200, len(content) - 1))
    patches = st.binary(min_size=1, max_size=8) | st.sampled_from(
        [b"\xff" * 8, b"\xff\xff\xff\x7f", bytes(8)]
    )
    for place, patch in data.draw(st.lists(st.tuples(places, patches), min_size=1, max_size=4)):
        content[place : place + len(patch)] = patch
    found = outcome(folder, name, content, look=data.draw(st.integers(0, 2)) == 0)
    assert found is None or (found.rows.min() >= 0 and 0 < found.rows.sum() < np.inf)
