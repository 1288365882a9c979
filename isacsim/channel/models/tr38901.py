"""The large-scale part of 3GPP TR 38.901: path loss, shadowing, the Rician factor and the delay spread.

The tables are those of V16.1.0 (Release 16). Release 19 has other delay spreads for UMi and UMa.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import Notice
from isacsim.base.units import SPEED_OF_LIGHT
from isacsim.scene.geometry import Hop
from isacsim.scene.motion import Floats
from isacsim.scene.propagation import Fading, Waves
from isacsim.scene.slips import LARGEST_K_DB, ratio_as_db

_WAVES = 64


@dataclass(frozen=True)
class _Statistics:
    """Pairs are (line of sight, none), but `k_db` is (mean, deviation). Heights are (the standard's, least, most)."""

    shadowing_db: tuple[float, float]
    decorrelation_m: tuple[float, float]
    k_db: tuple[float, float]
    station_height_m: tuple[float, float, float]


_STATISTICS = {
    "UMi": _Statistics((4, 7.82), (10, 13), (9, 5), (10, 5, 15)),
    "UMa": _Statistics((4, 6), (37, 50), (9, 3.5), (25, 12.5, 37.5)),
    "InH": _Statistics((3, 8.03), (10, 6), (7, 4), (3, 1, 10)),
}


@dataclass(frozen=True)
class TR38901(Fading):
    """The large-scale part of 3GPP TR 38.901 V16.1.0. A link that crosses a blocker has no line of sight.

    Links to targets follow the radar equation, with the blockers' own losses. In a band, each link draws its delay
    spread in each trial, unless `delay_spread_s` is given.

    Args:
        environment: "UMi" (street canyon), "UMa" or "InH" (office).
        shadowing: Whether to add log-normal shadowing, correlated along each trajectory.
        k_db: The Rician factor in line of sight. By default each link draws its own in each trial.

    Examples:
        >>> from isacsim import TR38901
        >>> office = TR38901("InH", shadowing=True)  # give it to a Scene as its propagation
    """

    environment: str = "UMi"
    shadowing: bool = True
    k_db: float | None = None

    fades_by_waves = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(
            self,
            environment=checks.option("TR38901 environment", self.environment, _STATISTICS),
            shadowing=checks.flag("TR38901 shadowing", self.shadowing),
            k_db=None if self.k_db is None else self.checked_k_db(self.k_db),
        )

    def link(self, hop: Hop, waves: Waves) -> Tensor:
        if hop.far.kind == "target":
            return waves.line_of_sight(hop.friis_gain, self.spherical)
        gain, scattered_share = _large_scale(hop, self, waves)
        spread_s = (
            _delay_spreads_s(hop, self.environment, waves) if self.delay_spread_s is None else self.delay_spread_s
        )
        return self.mixed(waves, gain * hop.element_gain, scattered_share, spread_s)

    def typical_spread_s(self, hop: Hop) -> float:
        if self.delay_spread_s is not None:
            return self.delay_spread_s
        return 10 ** log_delay_spread(self.environment, hop.carrier_hz)[int((hop.blockage_db > 0).any())][0]

    def notices(self, hops: Mapping[str, Hop]) -> Iterator[Notice]:
        yield from super().notices(hops)
        yield from ratio_as_db("TR38901 k_db", self.k_db, LARGEST_K_DB)
        yield from (Notice("range", text) for text in _outside_range(hops, self))
        yield from (Notice("range", text) for text in _odd_height(hops["dfbs_users"], self.environment))

    def carries(self, hop: Hop) -> NDArray[np.bool_]:
        return super().carries(hop) if hop.far.kind == "target" else hop.cosine > 0

    def for_maps(self) -> Self:
        return replace(self, shadowing=False)


def _ends(hop: Hop) -> tuple[Floats, Floats, Floats]:
    """The distance over the ground, and the heights of the higher end, which counts as the BS, and of the lower."""
    near, far = hop.near.trajectory.positions, hop.far.trajectory.positions
    ground = np.linalg.norm((far - near)[..., :2], axis=-1)
    return ground, np.maximum(near[..., 2], far[..., 2]), np.minimum(near[..., 2], far[..., 2])


def path_loss_db(hop: Hop, environment: str) -> Floats:
    """[times, links], with line of sight wherever no blocker crosses the link."""
    lg_d, lg_f = np.log10(hop.distance), np.log10(hop.carrier_hz / 1e9)
    ground, high, low = _ends(hop)
    if environment == "InH":
        clear, hidden = 32.4 + 17.3 * lg_d + 20 * lg_f, 17.3 + 38.3 * lg_d + 24.9 * lg_f
    else:
        breakpoint_m = 4 * (high - 1) * (low - 1) * hop.carrier_hz / SPEED_OF_LIGHT
        past = (low > 1) & (ground > breakpoint_m)
        lg_b = np.log10(np.where(past, breakpoint_m**2 + (high - low) ** 2, 1))
        if environment == "UMi":
            clear = 32.4 + 20 * lg_f + np.where(past, 40 * lg_d - 9.5 * lg_b, 21 * lg_d)
            hidden = 22.4 + 35.3 * lg_d + 21.3 * lg_f - 0.3 * (low - 1.5)
        else:
            clear = 28 + 20 * lg_f + np.where(past, 40 * lg_d - 9 * lg_b, 22 * lg_d)
            hidden = 13.54 + 39.08 * lg_d + 20 * lg_f - 0.6 * (low - 1.5)
    return np.where(hop.blockage_db > 0, np.maximum(clear, hidden), clear)


def _gaussian_field(
    rng: np.random.Generator, travelled: Floats, shift: Floats, decorrelation_m: float, site_rng: np.random.Generator
) -> Floats:
    """Unit Gaussians, [times, links], with the correlation exp(-distance / `decorrelation_m`).

    The distance is that travelled, plus that between the surface's sites. They are sums of waves, one from each equal
    share of the Cauchy spectrum, so any time and site can be sampled alone.
    """
    links = travelled.shape[1]
    shares, amplitudes, phases = np.moveaxis(rng.random((links, _WAVES, 3)), -1, 0)
    wavenumbers = np.tan(np.pi / 2 * (np.arange(_WAVES) + shares) / _WAVES) / decorrelation_m
    # Three Gaussians over a fourth are a Cauchy vector, whose waves have that correlation in every direction.
    gaussians = site_rng.standard_normal((links, _WAVES, 4))
    phases = 2 * np.pi * phases + gaussians[..., :3] @ shift / (gaussians[..., 3] * decorrelation_m)
    return (np.sqrt(-2 * np.log1p(-amplitudes) / _WAVES) * np.cos(travelled[..., None] * wavenumbers + phases)).sum(-1)


def log_delay_spread(environment: str, carrier_hz: float) -> list[tuple[float, float]]:
    """The mean and deviation of log10(seconds), with line of sight and without (Table 7.5-6)."""
    ghz = max(carrier_hz / 1e9, 2 if environment == "UMi" else 6)
    lg = math.log10(ghz if environment == "UMa" else 1 + ghz)
    return {
        "UMi": [(-7.14 - 0.24 * lg, 0.38), (-6.83 - 0.24 * lg, 0.28 + 0.16 * lg)],
        "UMa": [(-6.955 - 0.0963 * lg, 0.66), (-6.28 - 0.204 * lg, 0.39)],
        "InH": [(-7.692 - 0.01 * lg, 0.18), (-7.173 - 0.28 * lg, 0.055 + 0.1 * lg)],
    }[environment]


def _delay_spreads_s(hop: Hop, environment: str, waves: Waves) -> Floats | float:
    """[trials, times, links]."""
    if len(hop.grid.offsets_hz) == 1:
        return 0
    draws = _link_gaussians(hop, _STATISTICS[environment], waves, "delay spread", 4)
    clear, hidden = (mean + deviation * draws for mean, deviation in log_delay_spread(environment, hop.carrier_hz))
    return 10 ** np.where(hop.blockage_db > 0, hidden, clear)


def _link_gaussians(hop: Hop, stats: _Statistics, waves: Waves, purpose: str, site_stream: int) -> Floats:
    """One for each link of each trial, [trials, 1, links]. Between sites it decorrelates as shadowing does."""
    still, distance = np.zeros((1, hop.distance.shape[1])), stats.decorrelation_m[0]

    def field(shift: Floats) -> Floats:
        streams = zip(waves.streams("sites", site_stream), waves.streams("sites", site_stream + 1), strict=True)
        return np.stack([_gaussian_field(rng, still, shift, distance, site_rng) for rng, site_rng in streams])

    draws = np.stack([rng.standard_normal(still.shape) for rng in waves.streams(purpose)])
    if hop.site_shift.any():
        # The field at this site, given that it equals those draws at the scene's own.
        draws = field(hop.site_shift) + np.exp(-np.linalg.norm(hop.site_shift) / distance) * (
            draws - field(np.zeros(3))
        )
    return draws


def _large_scale(hop: Hop, model: TR38901, waves: Waves) -> tuple[Floats, Floats]:
    """The power gain between isotropic ends, and the share of it that is scattered; both [trials, times, links]."""
    stats, hidden = _STATISTICS[model.environment], hop.blockage_db > 0
    travelled = hop.near.trajectory.travelled + hop.far.trajectory.travelled
    loss_db = path_loss_db(hop, model.environment)
    for state, distance in enumerate(stats.decorrelation_m) if model.shadowing else ():
        streams = zip(waves.streams("shadowing", state), waves.streams("sites", state), strict=True)
        shadow = np.stack([_gaussian_field(rng, travelled, hop.site_shift, distance, more) for rng, more in streams])
        loss_db = loss_db + (hidden == state) * stats.shadowing_db[state] * shadow
    k_db: Floats | float | None = model.k_db
    if k_db is None:
        k_db = stats.k_db[0] + stats.k_db[1] * _link_gaussians(hop, stats, waves, "Rician factor", 2)
    return 10 ** (-loss_db / 10), np.where(hidden, 1, 1 / (1 + 10 ** (k_db / 10)))


def _odd_height(hop: Hop, environment: str) -> Iterator[str]:
    """The standard fixes the base station's height, so a range about that is allowed."""
    usual, least, most = _STATISTICS[environment].station_height_m
    heights = hop.near.trajectory.positions[..., 2]
    for height in heights[(heights < least) | (heights > most)][:1]:
        yield (
            f"TR38901 {environment} is for a base station {usual:g} m high ({least:g} to {most:g} m will do), but the "
            f"DFBS is at {height:.3g} m: check z, and the environment."
        )


def _outside_range(hops: Mapping[str, Hop], model: TR38901) -> Iterator[str]:
    """Each way in which these hops leave the range that the formulas were fitted on."""
    for name in ("dfbs_users", "dfbs_ris", "ris_users", "ris_ris", "receiver_ris"):
        if (hop := hops.get(name)) is None:
            continue
        ground, _, low = _ends(hop)
        rules = [("carrier", np.full_like(ground, hop.carrier_hz / 1e9), 0.5, 100.0, "GHz")]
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
