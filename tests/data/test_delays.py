import pytest

import twin
from twin.scenario import load


def weights(tmp_path, content):
    (tmp_path / "delays").write_text(content)
    law = {"mean": 0.1, "histogram": str(tmp_path / "delays"), "bin_width": "2 ns"}
    scenario = load("paper/detector").changed({"detectors.afterpulsing": law})
    return scenario.settings.detectors.afterpulsing.delays(0, 10).weights.tolist()


@pytest.mark.parametrize(
    "content",
    [
        "5\n2\n1\n",
        "bin,counts\n1,5\n2,2\n3,1\n",
        ",0\n0,5\n1,2\n2,1\n",
        "delay (ps);p\n0;0,5\n2000;0,2\n4000;0,1\n",
        "counts,delay_ns\n5,0\n2,2\n1,4\n",
        "1e-9 5\n3e-9 2\n5e-9 1\n",
    ],
)
def test_an_index_or_times_that_agree(tmp_path, content):
    assert weights(tmp_path, content) == pytest.approx([5 / 8, 2 / 8, 1 / 8])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("delay_ns,counts\n0,5\n1,2\n2,1\n", "is 2 ns, but the times in delays rise by 1 ns"),
        ("delay_us,counts\n0,5\n2,2\n4,1\n", "rise by 2 .s"),
        ("0,5\n0.5,2\n1,1\n", "rise by"),
        ("delay_ns,counts\n24,5\n26,2\n28,1\n", "first bin is at 24"),
        ("delay_ns,counts\n0,\n2,\n4,\n", "no counts"),
        ("delay_ns,counts\n0.0,many\n2.0,2\n4.0,1\n", "'many' is not a number"),
        ("0.5*\n0.2\n0.1\n", "neither a number nor a name"),
        ("0,5\n2,2\n4,1\n8,1\n10,1\n", "even steps"),
    ],
)
def test_refusals(tmp_path, content, cause):
    with pytest.raises(twin.InputError, match=cause):
        weights(tmp_path, content)
