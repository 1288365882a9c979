"""What a controller knows of the channels."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from isacsim.base import checks, limits
from isacsim.base.errors import InputError, Notice
from isacsim.base.tensors import complex_normal, power
from isacsim.base.tracebacks import warn_user
from isacsim.base.units import from_db
from isacsim.channel.channels import Channels, changed
from isacsim.channel.draws import Draws
from isacsim.channel.ports import by_face, by_port
from isacsim.scene.motion import Floats
from isacsim.scene.nodes import Site

Frames = NDArray[np.int64]


@dataclass(frozen=True)
class Tracker:
    """A radar that searches for targets in the echoes, and follows them. It needs a Scene with a band.

    Args:
        max_speed_m_s: The fastest target to expect. It spaces a dwell's symbols, and sets how sharply a track can turn.
        symbols: In each dwell. More see weaker and slower targets, and take more time from the users.
        false_alarm: The probability that noise passes the threshold in one cell of a range-Doppler map.
    """

    max_speed_m_s: float = 20.0
    symbols: int = 32
    false_alarm: float = 1e-6

    def __post_init__(self) -> None:
        checks.store(
            self,
            max_speed_m_s=checks.number("Tracker max_speed_m_s", self.max_speed_m_s, 0.01, 1e5),
            symbols=checks.count("Tracker symbols", self.symbols, limits.DWELL_SYMBOLS, low=16),
            false_alarm=checks.number("Tracker false_alarm", self.false_alarm, 1e-14, 1e-2),
        )


@dataclass(frozen=True)
class Pilots:
    """The users' links are estimated from uplink pilots, while the surface steps through some patterns.

    Each pattern lasts one symbol for each antenna of each user. The link from the DFBS to the surface is known.

    Args:
        patterns: How many. By default, one more than the surfaces have ports.
        power_dbm: Of each user, over all of its antennas and any band.
        coherence_symbols: How long an estimate serves, its own pilots included. Rates lose the pilots' share of that.
    """

    patterns: int | None = None
    power_dbm: float = 23.0
    coherence_symbols: float = 2000

    def __post_init__(self) -> None:
        if self.patterns is not None:
            checks.store(self, patterns=checks.count("Pilots patterns", self.patterns, limits.PILOT_PATTERNS))
        checks.store(
            self,
            power_dbm=checks.level("Pilots power_dbm", self.power_dbm),
            coherence_symbols=checks.positive("Pilots coherence_symbols", self.coherence_symbols),
        )

    def count(self, elements: int) -> int:
        """Of the patterns, on a surface of this size."""
        return self.patterns or elements + 1

    def overhead(self, elements: int, user_rows: int) -> float:
        """The share of the symbols that it takes, for users with so many antennas in all."""
        return self.count(elements) * user_rows / self.coherence_symbols


@dataclass(frozen=True)
class Knowledge:
    """The controller designs on an estimate, and the metrics use the truth. The default is perfect knowledge.

    Args:
        nmse_db: Power of the Gaussian error on G, on each user's links and on any between surfaces, relative to that
            link's own.
        target_error_m: Root-mean-square distance between each target and where it is believed to be.
        delay_frames: Age of the estimate when it is used.
        update_every: The surface and precoder are set in frames 0, n, 2n, ... and held in between.
        ideal_hardware: Whether it takes the surface for lossless and uncoupled. Its design is then realised on the
            true components as nearly as they allow.
        tracker: With one, it knows of the targets only what that has found.
        pilots: With these, it knows of the users' links only what they show. They take the place of `nmse_db`.
    """

    nmse_db: float | None = None
    target_error_m: float = 0.0
    delay_frames: int = 0
    update_every: int = 1
    ideal_hardware: bool = False
    tracker: Tracker | None = None
    pilots: Pilots | None = None

    def __post_init__(self) -> None:
        checks.store(
            self,
            nmse_db=None
            if checks.single(self.nmse_db) in (None, -math.inf)
            else checks.number("Knowledge nmse_db", self.nmse_db, -300, 100),
            target_error_m=checks.number("Knowledge target_error_m", self.target_error_m, 0, 1e6),
            delay_frames=checks.count("Knowledge delay_frames", self.delay_frames, limits.FRAMES, low=0),
            update_every=checks.count("Knowledge update_every", self.update_every, limits.FRAMES),
            ideal_hardware=checks.flag("Knowledge ideal_hardware", self.ideal_hardware),
        )
        if self.tracker is not None:
            checks.instance("Knowledge tracker", self.tracker, Tracker, "Tracker()")
            if self.target_error_m:
                raise InputError("Knowledge has a tracker, which makes its own errors: leave target_error_m out.")
        if self.pilots is not None:
            checks.instance("Knowledge pilots", self.pilots, Pilots, "Pilots()")
            if self.nmse_db is not None:
                raise InputError("Knowledge has pilots, which make their own errors: leave nmse_db out.")
        for notice in estimate_notice(self):
            warn_user(notice.text)

    @property
    def of_links(self) -> "Knowledge":
        """Without the tracker, which has no say in the estimates of the other links."""
        plain = copy.copy(self)
        checks.store(plain, tracker=None)
        return plain


def estimate_notice(knowledge: Knowledge) -> Iterator[Notice]:
    """A notice if the error outweighs the channel."""
    if (nmse_db := knowledge.nmse_db) is not None and nmse_db > 0:
        hint = (
            f"If that is a ratio, write {10 * math.log10(nmse_db):.3g}." if nmse_db < 1 else f"Was {-nmse_db:g} meant?"
        )
        text = f"Knowledge nmse_db is {nmse_db:g} dB, so the error outweighs the channel. {hint}"
        yield Notice("estimate", text, given=True)


def _errors(draws: Draws, purpose: str, link: str, updates: Frames, *shape: int) -> np.ndarray:
    """Unit-power Gaussians, [trials, updates, ...], fresh for each update and the same for every deployment."""
    streams = ((draws.stream(trial, purpose, link, int(frame)) for frame in updates) for trial in draws.trials)
    return np.array([[complex_normal(rng, *shape) for rng in row] for row in streams])


def position_errors(draws: Draws, updates: Frames, targets: int, error_m: float) -> Floats:
    """From each target to where it is believed to be, [trials, updates, targets, 3]."""
    return _errors(draws, "position error", "ris_targets", updates, targets, 3).real * (error_m * math.sqrt(2 / 3))


def _levels(link: Tensor, counts: list[int], axes: int) -> Tensor:
    """The mean power of an entry of [trials, updates, subcarriers, elements, columns], for each run of elements.

    It is a mean over the elements, and with two `axes` over the columns too.
    """
    means = [power(part).mean((2, 3, 4)[: 1 + axes], keepdim=True) for part in link.split(counts, 3)]
    return torch.cat([mean.expand(-1, -1, -1, count, -1) for mean, count in zip(means, counts, strict=True)], 3)


def _scaled_error(name: str, link: Tensor, error: Tensor, counts: list[int]) -> Tensor:
    """At the link's own power, from one of unit power."""
    if name != "ris_ris":
        return error * _levels(link, counts, 1 if name.endswith("users") else 2).sqrt()
    levels = [_levels(part, counts, 2).expand(-1, -1, -1, -1, part.shape[4]) for part in link.split(counts, 4)]
    # One estimate serves both ways.
    return (error.tril() + error.tril(-1).mT) * torch.cat(levels, 4).sqrt()


def with_errors(
    channels: Channels, draws: Draws, updates: Frames, nmse_db: float, site: Site | None = None
) -> Channels:
    """Channels [trials, updates] plus their estimation error, which is independent on each subcarrier.

    Each side of each surface of the `site` has links of its own, and each user's row is a link of its own.
    """
    noisy, site = {}, site or ()
    faces = [ris.elements for ris in site for _ in range(ris.sides)] or list(channels.surface_ports)
    others = [*["ris_ris"] * bool(channels.surface_ports), *["receiver_ris"] * bool(channels.receivers)]
    for name in ("dfbs_ris", "ris_users", "dfbs_users", *others):
        given, is_to_users = getattr(channels, name), name.endswith("users")
        link = given[:, :, None] if channels.offsets_hz is None else given
        # The surface's elements come first, so that sizes share their draws.
        link = link.mT if is_to_users else link
        axes_of_ports = (3, 4)[: name.count("ris")] if len(faces) > len(site) > 0 else ()
        for axis in axes_of_ports:
            link = by_face(link, site, axis)
        drawn = torch.as_tensor(
            _errors(draws, "estimate", name, updates, *link.shape[2:]), dtype=link.dtype, device=link.device
        )
        error = _scaled_error(name, link, drawn, (faces if "ris" in name else []) or [link.shape[3]]) * math.sqrt(
            from_db(nmse_db)
        )
        for axis in axes_of_ports:
            error = by_port(error, site, axis)
        noisy[name] = given + (error.mT if is_to_users else error).reshape(given.shape)
    return changed(channels, **noisy)
