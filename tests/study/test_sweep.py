import numpy as np
import pytest

from isacsim import BDRIS, Diagonal, FullyConnected, InputError, WeightedSNRdB, simulate
from tests.scenes import assert_same_snrs, small, street


def scenario(beta=0.5, side=3, architecture=Diagonal(), frames=2, frame_s=0.1, trial=0):  # noqa: B008
    scene = street(ris=BDRIS((15, 15, 5), (side, 2), (15, 0, 5)))
    return small(
        scene, deployments={"one": architecture}, objective=WeightedSNRdB(beta), frames=frames, frame_s=frame_s
    )


def test_each_point_of_a_grid_equals_its_own_run():
    result = simulate(scenario, sweep={"side": range(2, 5), "beta": np.array([0.9, 0.1])})
    assert result.snr_c.dims == ("side", "beta", "deployment", "trial", "frame")
    assert result.surface_elements.sel(beta=0.1, deployment="one").values.tolist() == [4, 6, 8]
    for side, beta in ((2, 0.1), (4, 0.9)):
        assert_same_snrs(result.sel(side=side, beta=beta), simulate(scenario(beta, side)))


def test_values_that_are_not_numbers_become_labels_and_time_follows_the_point():
    result = simulate(scenario, sweep={"architecture": [Diagonal(), FullyConnected()], "frame_s": [0.1, 0.3]})
    assert [label.partition("(")[0] for label in result.architecture.values] == ["Diagonal", "FullyConnected"]
    assert result.time_s[0, :, 1].values.tolist() == [0.1, 0.3]


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"betta": [1]}, "Unknown parameter 'betta'. The known ones are: beta, side"),
        ({"beta": [0.5, 2]}, r"At beta=2: .*\[0, 1\]"),
        ({"beta": []}, "no values"),
        ({"beta": 0.5}, "must be a list"),
        ({"beta": [0.5, 0.5]}, "give each once"),
        ({"beta": range(10**12)}, "limit of 10,000"),
        ({"beta": np.linspace(0, 1, 200), "side": range(200)}, "points in the sweep is 40,000"),
        ({"frames": [1, 2]}, "the frames are 2, but 1"),
        ({"trial": [1, 2]}, "rename it"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(sweep, message, tmp_path):
    with pytest.raises(InputError, match=message):
        simulate(scenario, sweep=sweep, checkpoints=tmp_path / "checkpoints")
    assert not (tmp_path / "checkpoints").exists()
