"""The large-scale part of 3GPP TR 38.901: path loss, shadowing and the Rician factor."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isacsim.channel.draws import Draws
from isacsim.scene.geometry import Hop
from isacsim.scene.motion import Floats
from isacsim.scene.propagation import TR38901
from isacsim.units import SPEED_OF_LIGHT

_WAVES = 64


@dataclass(frozen=True)
class _Statistics:
    """Pairs are (line of sight, none), except `k_db`, which is (mean, deviation)."""

    shadowing_db: tuple[float, float]
    decorrelation_m: tuple[float, float]
    k_db: tuple[float, float]


_STATISTICS = {
    "UMi": _Statistics((4, 7.82), (10, 13), (9, 5)),
    "UMa": _Statistics((4, 6), (37, 50), (9, 3.5)),
    "InH": _Statistics((3, 8.03), (10, 6), (7, 4)),
}


def _ends(hop: Hop) -> tuple[Floats, Floats, Floats]:
    """The distance over the ground, and the heights of the higher end, which counts as the BS, and of the lower."""
    near, far = hop.near.track.positions, hop.far.track.positions
    ground = np.linalg.norm((far - near)[..., :2], axis=-1)
    return ground, np.maximum(near[..., 2], far[..., 2]), np.minimum(near[..., 2], far[..., 2])


def path_loss_db(hop: Hop, environment: str) -> Floats:
    """[times, links], with line of sight wherever no blocker crosses the link."""
    lg_d, lg_f = np.log10(hop.distance), np.log10(hop.scene.carrier_hz / 1e9)
    ground, high, low = _ends(hop)
    if environment == "InH":
        clear, hidden = 32.4 + 17.3 * lg_d + 20 * lg_f, 17.3 + 38.3 * lg_d + 24.9 * lg_f
    else:
        breakpoint_m = 4 * (high - 1) * (low - 1) * hop.scene.carrier_hz / SPEED_OF_LIGHT
        past = (low > 1) & (ground > breakpoint_m)
        lg_b = np.log10(np.where(past, breakpoint_m**2 + (high - low) ** 2, 1))
        if environment == "UMi":
            clear = 32.4 + 20 * lg_f + np.where(past, 40 * lg_d - 9.5 * lg_b, 21 * lg_d)
            hidden = 22.4 + 35.3 * lg_d + 21.3 * lg_f - 0.3 * (low - 1.5)
        else:
            clear = 28 + 20 * lg_f + np.where(past, 40 * lg_d - 9 * lg_b, 22 * lg_d)
            hidden = 13.54 + 39.08 * lg_d + 20 * lg_f - 0.6 * (low - 1.5)
    return np.where(hop.blockage_db > 0, np.maximum(clear, hidden), clear)


def _along_track(rng: np.random.Generator, travelled: Floats, decorrelation_m: float) -> Floats:
    """Unit Gaussians, [times, links], with the correlation exp(-distance travelled / `decorrelation_m`).

    They are sums of waves, one from each equal share of the Cauchy spectrum, so any time can be sampled alone.
    """
    links = travelled.shape[1]
    shares, amplitudes, phases = np.moveaxis(rng.random((links, _WAVES, 3)), -1, 0)
    wavenumbers = np.tan(np.pi / 2 * (np.arange(_WAVES) + shares) / _WAVES) / decorrelation_m
    waves = np.sqrt(-2 * np.log1p(-amplitudes) / _WAVES) * np.cos(
        travelled[..., None] * wavenumbers + 2 * np.pi * phases
    )
    return waves.sum(-1)


def large_scale(hop: Hop, link: str, model: TR38901, draws: Draws) -> tuple[Floats, Floats]:
    """The power gain between isotropic ends, and the share of it that is scattered; both [trials, times, links]."""
    stats, hidden = _STATISTICS[model.environment], hop.blockage_db > 0
    travelled = hop.near.track.travelled + hop.far.track.travelled
    loss_db = np.tile(path_loss_db(hop, model.environment), (len(draws.trials), 1, 1))
    for row, trial in enumerate(draws.trials) if model.shadowing else ():
        for state, (deviation, distance) in enumerate(zip(stats.shadowing_db, stats.decorrelation_m, strict=True)):
            rng = draws.stream(trial, "shadowing", link, state)
            loss_db[row] += (hidden == state) * deviation * _along_track(rng, travelled, distance)
    k_db = np.full((len(draws.trials), 1, hidden.shape[1]), model.k_db or 0.0)
    for row, trial in enumerate(draws.trials) if model.k_db is None else ():
        k_db[row] = draws.stream(trial, "Rician factor", link).normal(*stats.k_db, hidden.shape[1])
    return 10 ** (-loss_db / 10), np.where(hidden, 1, 1 / (1 + 10 ** (k_db / 10)))


def outside_range(scene_hops: dict[str, Hop], model: TR38901) -> Iterator[str]:
    """Each way in which these hops leave the range that the formulas were fitted on."""
    for name in ("dfbs_users", "dfbs_ris", "ris_users"):
        if (hop := scene_hops.get(name)) is None:
            continue
        ground, _, low = _ends(hop)
        rules = [("carrier", np.full_like(ground, hop.scene.carrier_hz / 1e9), 0.5, 100.0, "GHz")]
        if model.environment == "InH":
            rules.append(("distance", hop.distance, 1, 150, "m"))
        else:
            # Above 13 m, UMa's breakpoint is random.
            rules.append(("distance over the ground", ground, 10, 5000, "m"))
            rules.append(("height of the lower end", low, 1.5, 13 if model.environment == "UMa" else 22.5, "m"))
        for what, values, least, most, unit in rules:
            for time, link in np.argwhere((values < least * (1 - 1e-9)) | (values > most * (1 + 1e-9)))[:1]:
                yield (
                    f"TR38901 {model.environment} holds where the {what} is {least:g} to {most:g} {unit}, but from "
                    f"{hop.near.kind} to {hop.far.name(link)} it is {values[time, link]:.3g} {unit}: its formulas are "
                    "extrapolated" + (", with no breakpoint at heights up to 1 m." if low.min() <= 1 else ".")
                )
