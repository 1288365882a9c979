import dataclasses

import numpy as np
import pytest
import torch

import isacsim
from isacsim import (
    BDRIS,
    Alternating,
    Channels,
    Deployment,
    FullyConnected,
    InputError,
    Knowledge,
    OutputError,
    Scenario,
    Target,
    Users,
    WeightedSNRdB,
    export,
    read_channels,
    simulate,
    snr,
)
from isacsim.channel.channels import map_channels
from isacsim.cli import main
from isacsim.study.tasks import Task, trimmed
from tests.draws import draw
from tests.engine.test_knowledge import own_controller
from tests.files.test_reading import LAYOUTS, links, save
from tests.scenes import assert_same_snrs, small, street
from tests.tools import octave

CHANNELS = draw("two targets", 6, 6, antennas=3, users=2)
CHANNELS = dataclasses.replace(CHANNELS, ris_targets=CHANNELS.ris_targets / 10)
OCTAVE = """
load('{path}');
for r = 1:numel(trial)
  Phi = scattering(:,:,r); G = dfbs_ris(:,:,r); P = precoder(:,:,r);
  C = dfbs_users(:,:,r) + ris_users(:,:,r) * Phi * G;
  radar = 0;
  for t = 1:size(ris_targets, 1)
    u = dfbs_targets(t,:,r).' + G.' * Phi.' * ris_targets(t,:,r).';
    radar += norm(reflectivity(t,r) * u * u.' * P, 'fro')^2 / radar_noise_w;
  end
  printf('%.15g %.15g\\n', norm(C * P, 'fro')^2 / user_noise_w, radar);
end
"""


@pytest.mark.parametrize(
    ("extent", "shape"), [({}, (6, 1)), ({"frames": 6}, (1, 6)), ({"frames": 3}, (2, 3)), ({"trials": 4}, (4, 1))]
)
def test_realisations_fill_trials_or_frames(extent, shape):
    with torch.device("meta"):
        result = simulate(Scenario(CHANNELS, **extent), chunk=2)
    assert result.deployment.values.tolist() == ["no RIS", "D-RIS", "BD-RIS"]
    expected = snr(CHANNELS, Alternating()(CHANNELS, FullyConnected(), WeightedSNRdB()))[1].numpy()
    np.testing.assert_allclose(
        result.snr_r.sel(deployment="BD-RIS"), expected[: np.prod(shape)].reshape(shape), rtol=1e-9
    )
    assert "crb_azimuth" not in result


def test_a_batch_of_two_axes_or_none_needs_no_extent():
    grid = map_channels(CHANNELS, lambda x, _: x.unflatten(0, (2, 3)))
    whole = simulate(Scenario(CHANNELS, frames=3))
    assert_same_snrs(simulate(Scenario(grid)), whole)
    assert_same_snrs(simulate(Scenario(CHANNELS[4])), whole.isel(trial=[1], frame=[1]))


def test_late_estimates_of_recorded_frames_do_not_depend_on_chunks_and_workers_get_only_what_they_need():
    scenario = Scenario(CHANNELS, frames=6, knowledge=Knowledge(-15, delay_frames=1, update_every=2))
    assert_same_snrs(simulate(scenario, chunk=1), simulate(scenario))
    part = trimmed(Task(scenario, range(1), range(5, 6), 1, "", (0, 0))).scenario.scene.dfbs_ris
    assert part.untyped_storage().nbytes() == CHANNELS.dfbs_ris[:3].numel() * 16


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Scenario(CHANNELS, frames=4, trials=2), "more than the channels' 6 realisations"),
        (lambda: Scenario(CHANNELS, frames=7), "more than the channels' 6 realisations"),
        (lambda: Scenario(CHANNELS[None, None]), r"\[trials, frames\]"),
        (lambda: Scenario(CHANNELS, {"x": Deployment(ris=BDRIS((0, 0, 0), (2, 3), (1, 0, 0)))}), "needs a Scene"),
        (lambda: Scenario(CHANNELS, knowledge=Knowledge(target_error_m=1)), "needs a Scene"),
        (lambda: isacsim.coverage(Scenario(CHANNELS)), "need a Scene"),
        (lambda: export(small(frames=10**5, trials=10), "unused"), "entries to export"),
    ],
)
def test_what_channels_cannot_give_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("format", ["mat", "npz"])
@pytest.mark.parametrize("lone", [False, True])
def test_an_export_reads_back_and_gives_the_same_result(tmp_path, format, lone):
    scene = street(users=Users([(25, 2, 1.5)]), targets=[]) if lone else street(blockers=[])
    deployments = {"no RIS": None, "../BD": FullyConnected(), "表面": Deployment(own_controller)}
    scenario = small(scene, deployments=deployments, **({"frames": 1, "trials": 1} if lone else {}))
    result, paths = simulate(scenario), export(scenario, tmp_path, format)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        f"{stem}.{format}" for stem in ("1-no-RIS", "2-BD", "3")
    ]
    for name, path in paths.items():
        again = simulate(Scenario(read_channels(path), {name: FullyConnected()}, frames=scenario.frames))
        assert_same_snrs(again, result.sel(deployment=[name]))
    with pytest.raises(OutputError, match="already exists"):
        export(scenario, tmp_path, format)


def test_an_export_from_a_later_release_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match=r"format version \[5\]"):
        read_channels(save(tmp_path, "npz", links() | {"isacsim_format_version": 5}))


def test_octave_reproduces_both_snrs_from_an_export_and_its_own_files_are_read(tmp_path):
    scenario = small(street(targets=[Target((20, 6, 1.5)), Target((13, 12, 2))]))
    result, paths = simulate(scenario), export(scenario, tmp_path)
    resave = "c.G = squeeze(num2cell(dfbs_ris, [1 2])); c.H = single(ris_users); save('-v7', 'own.mat', 'c');"
    script = "".join(OCTAVE.format(path=path.name) for path in paths.values()) + resave
    found = np.array(octave(script, tmp_path).split(), float).reshape(3, 2, 3, 2)
    np.testing.assert_allclose(found, np.stack([result.snr_c, result.snr_r], -1), rtol=1e-9)
    own, exported = (
        read_channels(tmp_path / "own.mat", {"dfbs_ris": "c.G", "ris_users": "c.H"}),
        read_channels(paths["BD-RIS"]),
    )
    torch.testing.assert_close(own.dfbs_ris, exported.dfbs_ris, rtol=0, atol=0)
    torch.testing.assert_close(own.ris_users, exported.ris_users, rtol=1e-6, atol=0)


def test_the_command_line_runs_a_workspace_and_keeps_an_earlier_export(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    g, h, *_ = links(4).values()
    save(tmp_path, "v7", LAYOUTS["cells"]({"W": g, "H": h.conj().swapaxes(1, 2)}))
    assert main(["channels.mat"]) == 2
    assert "W: 1 x 4 cells of 5 x 4" in capsys.readouterr().err
    flags = ["--map", "dfbs_ris=W", "--map", "ris_users=H:H", "--power-dbm", "20", "--noise-dbm", "-90"]
    assert main(["channels.mat", *flags, "--export", "npz"]) == 0
    expected = simulate(Scenario(Channels(g, h, power_w=0.1, user_noise_w=1e-12)))
    assert_same_snrs(isacsim.load("results/channels"), expected)
    assert main(["results/channels/export/3-BD-RIS.npz", "--out", "results/channels", "--frames", "4"]) == 0
    np.testing.assert_allclose(isacsim.load("results/channels").snr_c[:, 0], expected.snr_c[..., 0], rtol=1e-6)
    assert len(list(tmp_path.glob("results/channels/earlier/*/export/*.npz"))) == 3
    for wrong in (
        ["--coverage"],
        ["--export", "mat", "--sweep", "beta=0,1"],
        ["--map", "forward=W"],
        ["--trials", "5"],
    ):
        assert main(["channels.mat", *flags, *wrong]) == 2
