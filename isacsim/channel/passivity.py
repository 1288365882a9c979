"""Signs that channels give out more power than they are given."""

import math
import weakref
from collections.abc import Iterator

from isacsim.base.errors import Notice
from isacsim.base.tensors import squared_norm
from isacsim.base.tracebacks import warn_user
from isacsim.channel.channels import LINK_AXES, Channels

# The kind of every notice about too much gain, of which the first names the cause best.
TOO_MUCH_GAIN = "gain"

_warned_of: weakref.WeakKeyDictionary[Channels, str] = weakref.WeakKeyDictionary()


def normalised_notice(channels: Channels, name: str = "The Channels object") -> Iterator[Notice]:
    """A notice if a link's total gain is, on average, above -3 dB."""
    if channels in _warned_of:
        yield Notice(TOO_MUCH_GAIN, _warned_of[channels], given=True)
        return
    gains = {field: float(squared_norm(getattr(channels, field).detach(), 2).mean()) for field in LINK_AXES}
    if high := [f"{field} ({10 * math.log10(gain):.1f} dB)" for field, gain in gains.items() if gain > 0.5]:
        yield Notice(
            TOO_MUCH_GAIN,
            f"{name} looks normalised: a passive link has a total gain far below 0 dB, unlike {', '.join(high)}. "
            "Normalising hides the surface's path loss, which flatters every RIS.",
        )


def warn_if_normalised(channels: Channels, name: str) -> None:
    """Warn at once. A run on these channels then records the warning, and does not repeat it."""
    for notice in normalised_notice(channels, name):
        _warned_of[channels] = notice.text
        warn_user(notice.text)
