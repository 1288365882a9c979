"""Every pair of features works together, or is refused by name and listed in docs/limits.md."""

import itertools
import random
from dataclasses import replace

import numpy as np
import pytest

import isacsim
from isacsim import (
    BDRIS,
    DFBS,
    OFDM,
    TR38901,
    Alternating,
    Amplifier,
    AngleCRB,
    BandConnected,
    CustomObjective,
    Deployment,
    Diagonal,
    Dipole,
    EntryPhases,
    FullyConnected,
    GroupConnected,
    InputError,
    Knowledge,
    MaxMinSINR,
    PenaltyAlternating,
    Pilots,
    PowerModel,
    RadarSNR,
    RayTraced,
    Receiver,
    Rician,
    Scenario,
    Scene,
    States,
    SumRate,
    Target,
    Touchstone,
    Tracker,
    Users,
    Varactor,
    WeightedSNR,
)
from isacsim.channel.channels import changed, without_receiver
from tests.files.test_touchstone import written
from tests.hardware import passive_matrix
from tests.scenes import ROOT, sample
from tests.slow_circuits import scattering
from tests.tools import need_sionna


def own(channels, architecture, objective):
    if architecture.alphabet():
        return PenaltyAlternating(max_iterations=1)(
            changed(without_receiver(channels), ris_ris=None), architecture, WeightedSNR()
        )
    return Alternating(max_iterations=1)(channels, architecture, WeightedSNR())


COMPONENTS = {"Varactor": Varactor(), "States": States([0.9, -0.7 + 0.1j]), "Amplifier": Amplifier(20, -90)}
# The first of each is the plainest.
FEATURES = {
    "objective": {
        "WeightedSNR": WeightedSNR(),
        "SumRate": SumRate(-40),
        "MaxMinSINR": MaxMinSINR(),
        "RadarSNR": RadarSNR(-10),
        "AngleCRB": AngleCRB(-10),
        "CustomObjective": CustomObjective(lambda found: found.rate[..., 0] + found.snr_r),
    },
    "architecture": {
        "Diagonal": Diagonal(),
        "GroupConnected": GroupConnected(2),
        "BandConnected": BandConnected(1),
        "FullyConnected": FullyConnected(),
        "bits": Diagonal(1),
        "EntryPhases": EntryPhases(4),
    },
    "hardware": dict.fromkeys(["ideal", "Varactor", "Dipole", "Touchstone", "States", "Amplifier"]),
    "surfaces": dict.fromkeys(["one surface", "two sides", "several surfaces"]),
    "power": {"any power": None, "total_w": PowerModel(total_w=4)},
    "band": {"band": OFDM(5e6, 8), "No band": None},
    "knowledge": {
        "perfect": Knowledge(),
        "nmse_db": Knowledge(nmse_db=-20, delay_frames=1, update_every=2),
        "late": Knowledge(delay_frames=1, update_every=2),
        "target_error_m": Knowledge(target_error_m=0.1),
        "ideal_hardware": Knowledge(ideal_hardware=True),
        "Tracker": Knowledge(tracker=Tracker()),
    },
    "source": dict.fromkeys(["Rician", "TR38901", "RayTraced", "Channels"]),
    "pilots": {"no pilots": None, "Pilots": Pilots()},
    "users": {"one antenna": 1, "two antennas": 2},
    "pattern": {"isotropic": None, "38.901": "38.901"},
    "radar": {"monostatic": None, "Receiver": Receiver((30, -9, 4), 2)},
    "target": {"rcs_dbsm": {"rcs_dbsm": 10}, "vehicle": {"kind": "vehicle"}},
    "controller": {
        "Alternating": Alternating(max_iterations=1, tolerance_db=0.1),
        "rzf": Alternating("rzf", max_iterations=1, tolerance_db=0.1),
        "PenaltyAlternating": PenaltyAlternating(max_iterations=1),
        "own": own,
    },
}
IDEAL_ONLY = [("PenaltyAlternating", name) for name in ("Varactor", "Dipole", "Touchstone", "States")]
REFUSED = [
    *(("PenaltyAlternating", name) for name in (*list(FEATURES["objective"])[1:], "GroupConnected", "BandConnected")),
    *IDEAL_ONLY,
    *(("EntryPhases", name) for name in ("Alternating", "rzf", "Varactor")),
    ("bits", "Varactor"),
    ("Tracker", "No band"),
    ("Tracker", "Channels"),
    ("target_error_m", "Channels"),
    ("Pilots", "nmse_db"),
    *itertools.product(("States", "Amplifier"), (*list(FEATURES["architecture"])[1:],)),
    *itertools.product(("two sides", "several surfaces"), ("Dipole", "Touchstone")),
    *(("Tracker", name) for name in ("two sides", "several surfaces", "Amplifier")),
    *(("PenaltyAlternating", name) for name in ("several surfaces", "Amplifier")),
    ("EntryPhases", "several surfaces"),
    *(("Receiver", name) for name in ("Tracker", "PenaltyAlternating")),
    *(("AngleCRB", name) for name in ("Tracker", "several surfaces", "Amplifier", "Channels", "RayTraced")),
]
# As docs/limits.md and the errors call them.
WORDS = {"Dipole": "coupling", "Touchstone": "coupling", "rzf": "Alternating", "Pilots": "pilots"}


def is_refused(names):
    names = set(names)
    return any(names.issuperset(pair) and not (pair in IDEAL_ONLY and "ideal_hardware" in names) for pair in REFUSED)


def covering():
    """Few runs that hold every pair which some run can hold."""
    rng = random.Random(0)
    drawn = (tuple(rng.choice(list(feature)) for feature in FEATURES.values()) for _ in itertools.count())
    runs = list(itertools.islice(itertools.filterfalse(is_refused, drawn), 6000))
    pairs = {names: frozenset(itertools.combinations(names, 2)) for names in runs}
    left = set().union(*pairs.values())
    while left:
        yield (best := max(runs, key=lambda names: len(pairs[names] & left)))
        left -= pairs[best]


def scenario(names, folder):
    objective, architecture, _, _, power, band, knowledge, _, pilots, antennas, pattern, receiver, echo, controller = (
        f[name] for f, name in zip(FEATURES.values(), names, strict=True)
    )
    for name, component in COMPONENTS.items():
        architecture = replace(architecture, component=component) if name in names else architecture
    element = Dipole(0.3) if "Dipole" in names else None
    if "Touchstone" in names:
        coupling = passive_matrix(np.random.default_rng(0), 1, 4, norm=0.5) * np.array([1, 0.9])[:, None, None]
        element = Touchstone(written(folder / "surface.s4p", coupling))
    if "RayTraced" in names:
        need_sionna()
    model = TR38901(k_db=5) if "TR38901" in names else RayTraced(rays=1) if "RayTraced" in names else Rician(5)
    users, target = (
        Users([(20, -2, 1.5), (25, 2, 1.5)], antennas=antennas, pattern=pattern),
        Target((22, 6, 1), (2, 0, 0), **echo),
    )
    knowledge = replace(knowledge, pilots=pilots)
    ris = BDRIS((17, 16, 5), (2, 2), (15, 0, 5), element=element)
    if "two sides" in names:
        ris = replace(ris, position=(10, 1, 5), shape=(2, 1), look_at=(0, 1, 5), sides=2)
    if "several surfaces" in names:
        ris = [replace(ris, shape=(2, 1)), BDRIS((15, -16, 5), (2, 1), (15, 0, 5))]
    scene = Scene(
        2.4e9,
        DFBS((0, 0, 8), 2, pattern=pattern),
        ris,
        users,
        [target],
        (),
        model,
        band,
        receiver=receiver,
    )
    source = sample(scene, (0, 0.1)) if "Channels" in names else scene
    return Scenario(
        source,
        {"it": Deployment(controller, None, architecture, knowledge)},
        objective,
        frames=1,
        trials=1,
        power=power,
    )


RUNS = list(covering())


def over_noise(signal, noise_w, paths):
    """`paths` bring the amplifiers' noise to the receiver's antennas."""
    covariance = noise_w * np.eye(len(paths)) + paths @ paths.conj().T
    return np.trace(signal.conj().T @ np.linalg.solve(covariance, signal)).real


def recomputed_snrs(frame):
    """From the model's formulas, in NumPy, one subcarrier at a time."""
    channels, config = frame.channels, frame.configuration
    offsets = [0] if channels.offsets_hz is None else channels.offsets_hz.numpy()
    snrs = []
    for n, offset in enumerate(offsets):

        def own(x, n=n):
            return x.numpy() if x.ndim == 2 else x.numpy()[n]

        phi, beams = config.scattering_matrix().numpy(), own(config.precoder)
        if config.scattering.circuits:
            phi = scattering(Varactor(), config.capacitance_matrix().numpy(), channels.carrier_hz + offset)
        if channels.ris_ris is not None:
            phi = np.linalg.solve(np.eye(4) - phi @ own(channels.ris_ris), phi)
        to_users = own(channels.dfbs_users) + own(channels.ris_users) @ phi @ own(channels.dfbs_ris)
        (echo,) = own(channels.dfbs_targets) + own(channels.ris_targets) @ phi @ own(channels.dfbs_ris)
        noise_w = 0 if config.scattering.noise_w is None else COMPONENTS["Amplifier"].noise_w
        users = zip(*(np.split(x, channels.users) for x in (to_users, own(channels.ris_users) @ phi)), strict=True)
        snr_c = sum(over_noise(link @ beams, channels.user_noise_w, paths * noise_w**0.5) for link, paths in users)
        end = "receiver" if channels.receivers else "dfbs"
        direct, back = (own(getattr(channels, f"{end}_{name}")) for name in ("targets", "ris"))
        (returned,) = direct + own(channels.ris_targets) @ phi @ back
        heard, paths = channels.reflectivity.item() * np.outer(returned, echo) @ beams, back.T @ phi
        snrs.append((snr_c, over_noise(heard, channels.radar_noise_w, paths * noise_w**0.5)))
    # Each subcarrier has its share of the noise, so the mean of their SNRs is this sum.
    return np.sum(snrs, 0) * (1 - (frame.sensing_share or 0))


def test_every_pair_is_run_or_refused():
    run = {frozenset(pair) for names in RUNS for pair in itertools.combinations(names, 2)}
    every = {
        frozenset(pair) for a, b in itertools.combinations(FEATURES.values(), 2) for pair in itertools.product(a, b)
    }
    assert every - run == {frozenset(pair) for pair in REFUSED if pair not in IDEAL_ONLY}


@pytest.mark.parametrize("names", RUNS, ids="-".join)
def test_these_features_work_together(names, tmp_path):
    (frame,) = isacsim.iterate(scenario(names, tmp_path))
    assert min(frame.snr_c, frame.snr_r) > 0
    assert (frame.snr_c, frame.snr_r) == pytest.approx(recomputed_snrs(frame), rel=1e-5)
    assert frame.configuration.precoder.abs().square().sum() <= frame.channels.power_w * (1 + 1e-6)


@pytest.mark.parametrize("pair", REFUSED, ids="-".join)
def test_a_refused_pair_is_named_and_listed(pair, tmp_path):
    names = [next((name for name in pair if name in feature), next(iter(feature))) for feature in FEATURES.values()]
    words = [WORDS.get(name, name) for name in pair]
    with pytest.raises(InputError) as refusal:
        scenario(names, tmp_path)
    assert all(word.removeprefix("No ") in str(refusal.value) for word in words)
    assert any(all(word in row for word in words) for row in (ROOT / "docs/limits.md").read_text().splitlines())
