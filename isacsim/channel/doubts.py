"""What looks wrong with channels that a user gave."""

import math
from collections.abc import Iterator

import numpy as np

from isacsim.base.errors import Notice
from isacsim.base.tensors import squared_norm
from isacsim.channel.channels import Channels, warned_of
from isacsim.channel.shapes import LINK_AXES
from isacsim.scene.slips import below_thermal

# The kind of every notice about too much gain, of which the first names the cause best.
TOO_MUCH_GAIN = "gain"
_NARROWEST_HZ = 1e3


def total_gains(channels: Channels) -> dict[str, float]:
    """Each link's squared Frobenius norm, on average."""
    return {field: float(squared_norm(getattr(channels, field).detach(), 2).mean()) for field in LINK_AXES}


def _normalised_notice(channels: Channels, name: str) -> Iterator[Notice]:
    """A notice if a link's total gain is above -3 dB."""
    if high := [
        f"{field} ({10 * math.log10(gain):.1f} dB)" for field, gain in total_gains(channels).items() if gain > 0.5
    ]:
        yield Notice(
            TOO_MUCH_GAIN,
            f"{name} looks normalised: a passive link has a total gain far below 0 dB, unlike {', '.join(high)}. "
            "Normalising hides the surface's path loss, which flatters every RIS.",
        )


def occupied_hz(offsets_hz: np.ndarray) -> float:
    """The bandwidth of some subcarriers, without any gaps between them. It is zero for a single one."""
    offsets_hz = np.unique(np.real(offsets_hz))
    return len(offsets_hz) * float(np.diff(offsets_hz).min()) if len(offsets_hz) > 1 else 0.0


def _band_notices(channels: Channels) -> Iterator[Notice]:
    """For subcarriers in another unit, and for noise below the thermal noise in their band."""
    if channels.offsets_hz is None or not (bandwidth_hz := occupied_hz(channels.offsets_hz.numpy(force=True))):
        return
    if channels.carrier_hz and bandwidth_hz < _NARROWEST_HZ:
        yield Notice("bandwidth", f"Channels offsets_hz cover {bandwidth_hz:g} Hz: are they in MHz, and not Hz?")
    for name, count in (("user_noise_w", channels.users), ("radar_noise_w", channels.targets)):
        if count:
            yield from below_thermal(f"Channels {name}", 10 * math.log10(getattr(channels, name)) + 30, bandwidth_hz)


def level_notices(channels: Channels, name: str) -> list[Notice]:
    """For gains, noise and frequencies that no real link has. A scene's own channels are never asked about."""
    return [*_normalised_notice(channels, name), *_band_notices(channels)]


def notices_of(channels: Channels) -> Iterator[Notice]:
    """Those for a run on these channels. Any that were given already come first, and so are not given again."""
    return iter([*warned_of(channels), *level_notices(channels, "The Channels object")])
