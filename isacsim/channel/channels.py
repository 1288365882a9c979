"""The channels of a batch of frames."""

import copy
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from isacsim.base import checks, limits
from isacsim.base.errors import InputError, Notice
from isacsim.base.tensors import as_complex, unexpanded
from isacsim.base.tracebacks import warn_user
from isacsim.channel import shapes
from isacsim.channel.given_coupling import checked_coupling
from isacsim.channel.magnitudes import check_snrs, peak_db
from isacsim.channel.shapes import LINK_AXES, MATRIX_AXES, RECEIVER_AXES

POWERS = ("power_w", "user_noise_w", "radar_noise_w")
# They belong to the geometry of a scene, and no file holds them.
ANGLE_LINKS = ("ris_angles", "dfbs_angles", "receiver_angles")


@dataclass(frozen=True, eq=False, init=False)
class Channels:
    """Channels, as complex amplitude gains with any leading batch axes.

    With the scattering matrix Phi, the users' channel is F + H Phi G, and the targets' one-way channel is D + A Phi G.

    Arrays become complex tensors of one precision, on the device of the tensors given (else the CPU), broadcast
    to one batch shape. A link left out is zero. For sensing alone, `ris_users` is None. With `offsets_hz`, each link
    and `ris_ris` has an axis of subcarriers after the batch axes. `coupling_as` says how `ris_ris` is given: as
    "scattering" parameters, as an "impedance" in ohms or as an "admittance" in siemens.

    Attributes:
        dfbs_ris: G, [..., elements, antennas].
        ris_users: H, [..., users x user_antennas, elements]. A user's antennas are adjacent rows.
        dfbs_users: F, [..., users x user_antennas, antennas].
        ris_targets: A, [..., targets, elements].
        dfbs_targets: D, [..., targets, antennas].
        reflectivity: alpha, [..., targets]; may be given as a scalar.
        power_w: The DFBS's power budget.
        user_noise_w: Noise power at each user.
        radar_noise_w: Noise power at each antenna that hears the echoes. All three are totals over any band.
        ris_ris: The coupling S between the surface's 50 ohm ports, [..., elements, elements], or None.
        carrier_hz: What a `Varactor` needs to know.
        offsets_hz: Of each subcarrier from the carrier, [subcarriers], or None for narrowband.
        user_antennas: Of each user.
        surface_ports: For several surfaces, the number of ports of each. Their ports follow each other along the axis
            of elements, and `ris_ris` holds the links between them. It is empty for one surface.
        receiver_ris: G_2 of a bistatic receiver, [..., elements, receivers], or None if the DFBS hears the echoes.
        receiver_targets: Its direct links D_2, [..., targets, receivers]. Either of the two makes the radar bistatic.

    Examples:
        >>> import numpy as np
        >>> from isacsim import Channels
        >>> channels = Channels(dfbs_ris=np.full((10, 32, 8), 1e-3), ris_users=np.full((10, 3, 32), 1e-3j))
        >>> channels.elements, channels.antennas, channels.users
        (32, 8, 3)
    """

    dfbs_ris: Tensor
    ris_users: Tensor
    dfbs_users: Tensor
    ris_targets: Tensor
    dfbs_targets: Tensor
    reflectivity: Tensor
    power_w: float
    user_noise_w: float
    radar_noise_w: float
    ris_ris: Tensor | None
    carrier_hz: float | None
    offsets_hz: Tensor | None
    user_antennas: int
    surface_ports: tuple[int, ...]
    receiver_ris: Tensor | None
    receiver_targets: Tensor | None

    def __init__(
        self,
        dfbs_ris: Any,
        ris_users: Any,
        dfbs_users: Any = None,
        ris_targets: Any = None,
        dfbs_targets: Any = None,
        reflectivity: Any = 1.0,
        power_w: float = 1.0,
        user_noise_w: float = 1e-13,
        radar_noise_w: float = 1e-13,
        ris_ris: Any = None,
        carrier_hz: float | None = None,
        offsets_hz: Any = None,
        *,
        coupling_as: str | None = None,
        user_antennas: int = 1,
        surface_ports: Any = (),
        receiver_ris: Any = None,
        receiver_targets: Any = None,
    ) -> None:
        arrays = (dfbs_ris, ris_users, dfbs_users, ris_targets, dfbs_targets, ris_ris, receiver_ris, receiver_targets)
        given = dict(zip(MATRIX_AXES, arrays, strict=True))
        device = shapes.common_device([*given.values(), reflectivity])
        links = {
            name: as_complex(f"Channels {name}", link, device)
            for name, link in given.items()
            if link is not None or name == "dfbs_ris"
        }
        sizes = shapes.agreed_sizes(links)
        limits.frame_fits(sizes["elements"], sizes["antennas"] + sizes["receivers"], sizes["users"], sizes["targets"])
        checks.store(self, user_antennas=shapes.checked_user_antennas(user_antennas, sizes["users"]))
        checks.store(self, surface_ports=shapes.checked_surface_ports(surface_ports, sizes["elements"]))
        is_coupled = "ris_ris" in links or bool(self.surface_ports)
        carrier_hz = None if carrier_hz is None else checks.carrier("Channels carrier_hz", carrier_hz)
        offsets = None if offsets_hz is None else shapes.checked_offsets(offsets_hz, carrier_hz, links).to(device)
        band = () if offsets is None else tuple(offsets.shape)
        limits.band_fits(math.prod(band), sizes["elements"], sum(sizes.values()) - sizes["elements"], is_coupled)
        single = all(link.dtype == torch.complex64 for link in links.values())
        dtype = torch.complex64 if single else torch.complex128
        alpha = as_complex("Channels reflectivity", reflectivity, device)
        if alpha.ndim and alpha.shape[-1] not in (1, sizes["targets"]):
            raise InputError(
                f"Channels reflectivity has shape {tuple(alpha.shape)}, but there are {sizes['targets']} targets: "
                "give a scalar or [..., targets]."
            )
        batches = {name: link.shape[: -2 - len(band)] for name, link in links.items()}
        batch = shapes.broadcast_batch({**batches, "reflectivity": alpha.shape[:-1]})
        for name, value in zip(POWERS, (power_w, user_noise_w, radar_noise_w), strict=True):
            checks.store(self, **{name: checks.positive(f"Channels {name} (in watts)", value)})
        peaks_db = {name: peak_db(name, values) for name, values in {**links, "reflectivity": alpha}.items()}
        check_snrs(peaks_db, self.power_w, self.user_noise_w, self.radar_noise_w)
        notices = [] if offsets is None else list(shapes.absolute_offsets(offsets, carrier_hz))
        if "ris_ris" in links:
            links["ris_ris"], of_coupling = checked_coupling(links["ris_ris"], coupling_as)
            notices += of_coupling
        elif coupling_as is not None:
            raise InputError("Channels has coupling_as, but no coupling: give ris_ris too.")
        zero = torch.zeros((), dtype=dtype, device=device)
        checks.store(self, **dict.fromkeys(MATRIX_AXES), carrier_hz=carrier_hz, offsets_hz=offsets)
        for name in (*LINK_AXES, *["ris_ris"] * is_coupled, *(RECEIVER_AXES if sizes["receivers"] else ())):
            shape = (*batch, *band, *(sizes[axis] for axis in MATRIX_AXES[name]))
            checks.store(self, **{name: links.get(name, zero).to(dtype).expand(shape)})
        checks.store(self, reflectivity=alpha.to(dtype).expand(*batch, sizes["targets"]))
        checks.store(self, _warned_of=())
        warn_of(self, notices)

    @property
    def batch_shape(self) -> torch.Size:
        return self.reflectivity.shape[:-1]

    @property
    def subcarriers(self) -> int:
        return 1 if self.offsets_hz is None else len(self.offsets_hz)

    @property
    def elements(self) -> int:
        return self.dfbs_ris.shape[-2]

    @property
    def antennas(self) -> int:
        return self.dfbs_ris.shape[-1]

    @property
    def users(self) -> int:
        return self.ris_users.shape[-2] // self.user_antennas

    @property
    def targets(self) -> int:
        return self.ris_targets.shape[-2]

    @property
    def receivers(self) -> int:
        """The antennas of a bistatic receiver; zero if the DFBS hears the echoes."""
        return 0 if self.receiver_ris is None else self.receiver_ris.shape[-1]

    def __getitem__(self, index: Any) -> "Channels":
        """Index the batch axes."""
        return map_channels(self, lambda x, axes: index_batch(x, index, axes))


def index_batch(x: Tensor, index: Any, axes: int) -> Tensor:
    """Index the axes of `x` before its last `axes`."""
    return x[(*(index if isinstance(index, tuple) else (index,)), *[slice(None)] * axes)]


def map_channels(channels: Channels, change: Callable[[Tensor, int], Tensor]) -> Channels:
    """Apply `change(tensor, number of axes after the batch axes)` to each tensor, without validating again."""
    axes = 2 + (channels.offsets_hz is not None)
    links = {name: change(matrix, axes) for name, matrix in matrices(channels).items()}
    return changed(channels, **links, reflectivity=change(channels.reflectivity, 1))


def matrices(channels: Channels) -> dict[str, Tensor]:
    """The links, any coupling and any `ANGLE_LINKS`, by name."""
    held = vars(channels)
    return {name: held[name] for name in (*MATRIX_AXES, *ANGLE_LINKS) if held.get(name) is not None}


def each_path(links: Mapping[str, Tensor], change: Callable[..., Sequence[Tensor]]) -> dict[str, Tensor]:
    """The links after `change(incoming, outgoing, direct)`, for each set of columns of E and each set of its rows."""
    found = dict(links)
    for end, side in itertools.product(("dfbs", "receiver"), ("users", "targets", "angles")):
        if (names := (f"{end}_ris", f"ris_{side}", f"{end}_{side}"))[-1] in links:
            found |= zip(names, change(*(links[name] for name in names)), strict=True)
    return found


def changed(channels: Channels, **fields: Any) -> Channels:
    """With other values of the same shapes, which are not validated."""
    other = copy.copy(channels)
    checks.store(other, **fields)
    return other


def concatenated(parts: Sequence[Channels]) -> Channels:
    """Channels of one form, joined along the first batch axis. A coupling that they all share is not repeated."""
    axes = 2 + (parts[0].offsets_hz is not None)

    def join(name: str) -> Tensor:
        each = [getattr(part, name) for part in parts]
        first, *others = (unexpanded(x, axes) for x in each) if name == "ris_ris" else each
        if name == "ris_ris" and len(first) == 1 and all(torch.equal(first, other) for other in others):
            return first.expand(sum(map(len, each)), *each[0].shape[1:])
        return torch.cat(each)

    return changed(parts[0], **{name: join(name) for name in (*matrices(parts[0]), "reflectivity")})


def warn_of(channels: Channels, notices: list[Notice]) -> None:
    """Warn as they are made or read. A run on these channels then records the warnings, and does not repeat them."""
    checks.store(channels, _warned_of=(*warned_of(channels), *(notice._replace(given=True) for notice in notices)))
    for notice in notices:
        warn_user(notice.text)


def warned_of(channels: Channels) -> tuple[Notice, ...]:
    """The notices that `warn_of` has given for these channels."""
    return vars(channels)["_warned_of"]


def without_surface(channels: Channels) -> Channels:
    """The same channels with a surface of no elements."""
    links = each_path(
        matrices(channels), lambda incoming, outgoing, direct: (incoming[..., :0, :], outgoing[..., :0], direct)
    )
    return changed(channels, **links | {"ris_ris": None}, surface_ports=())


def without_receiver(channels: Channels) -> Channels:
    """For what concerns only the waves that the DFBS sends."""
    return changed(channels, receiver_ris=None, receiver_targets=None, receiver_angles=None)
