"""What looks wrong with channels that a user gave."""

import math
import weakref
from collections.abc import Iterator, Sequence

from isacsim.base.errors import Notice
from isacsim.base.tensors import squared_norm
from isacsim.base.tracebacks import warn_user
from isacsim.channel.channels import LINK_AXES, Channels

# The kind of every notice about too much gain, of which the first names the cause best.
TOO_MUCH_GAIN = "gain"

_warned_of: weakref.WeakKeyDictionary[Channels, Sequence[Notice]] = weakref.WeakKeyDictionary()


def total_gains(channels: Channels) -> dict[str, float]:
    """Each link's squared Frobenius norm, on average."""
    return {field: float(squared_norm(getattr(channels, field).detach(), 2).mean()) for field in LINK_AXES}


def normalised_notice(channels: Channels, name: str) -> Iterator[Notice]:
    """A notice if a link's total gain is above -3 dB."""
    if high := [
        f"{field} ({10 * math.log10(gain):.1f} dB)" for field, gain in total_gains(channels).items() if gain > 0.5
    ]:
        yield Notice(
            TOO_MUCH_GAIN,
            f"{name} looks normalised: a passive link has a total gain far below 0 dB, unlike {', '.join(high)}. "
            "Normalising hides the surface's path loss, which flatters every RIS.",
        )


def warn_of(channels: Channels, notices: Sequence[Notice]) -> None:
    """Warn as they are read. A run on these channels then records the warnings, and does not repeat them."""
    _warned_of[channels] = [notice._replace(given=True) for notice in notices]
    for notice in notices:
        warn_user(notice.text)


def notices_of(channels: Channels) -> Iterator[Notice]:
    """Those for a run on these channels."""
    return iter(_warned_of[channels]) if channels in _warned_of else normalised_notice(channels, "The Channels object")
