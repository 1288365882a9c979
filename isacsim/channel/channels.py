"""The channels of a batch of frames."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacsim.base import checks, limits
from isacsim.base.errors import InputError, Notice
from isacsim.base.tensors import all_finite, as_complex, unexpanded
from isacsim.base.tracebacks import warn_user
from isacsim.channel.given_coupling import checked_coupling
from isacsim.channel.magnitudes import check_snrs, peak_db

# The last two axes of each link.
LINK_AXES = {
    "dfbs_ris": ("elements", "antennas"),
    "ris_users": ("users", "elements"),
    "dfbs_users": ("users", "antennas"),
    "ris_targets": ("targets", "elements"),
    "dfbs_targets": ("targets", "antennas"),
}
MATRIX_AXES = {**LINK_AXES, "ris_ris": ("elements", "elements")}
POWERS = ("power_w", "user_noise_w", "radar_noise_w")
# Where the carrier is not known, no band begins this far above it.
_FAR_OFFSET_HZ = 1e8


@dataclass(frozen=True, eq=False, init=False)
class Channels:
    """Channels, as complex amplitude gains with any leading batch axes.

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
        radar_noise_w: Noise power at each DFBS antenna. Like the other two, it is the total over any band.
        ris_ris: The coupling S between the surface's 50 ohm ports, [..., elements, elements], or None.
        carrier_hz: What a `Varactor` needs to know.
        offsets_hz: Of each subcarrier from the carrier, [subcarriers], or None for narrowband.
        user_antennas: Of each user.
        surface_ports: For several surfaces, the number of ports of each. Their ports follow each other along the axis
            of elements, and `ris_ris` holds the links between them. It is empty for one surface.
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
    ) -> None:
        given = dict(
            zip(MATRIX_AXES, (dfbs_ris, ris_users, dfbs_users, ris_targets, dfbs_targets, ris_ris), strict=True)
        )
        device = _common_device([*given.values(), reflectivity])
        links = {
            name: as_complex(f"Channels {name}", link, device)
            for name, link in given.items()
            if link is not None or name == "dfbs_ris"
        }
        sizes = _sizes(links)
        limits.frame_fits(sizes["elements"], sizes["antennas"], sizes["users"], sizes["targets"])
        checks.store(self, user_antennas=_checked_user_antennas(user_antennas, sizes["users"]))
        checks.store(self, surface_ports=_checked_surface_ports(surface_ports, sizes["elements"]))
        is_coupled = "ris_ris" in links or bool(self.surface_ports)
        carrier_hz = None if carrier_hz is None else checks.carrier("Channels carrier_hz", carrier_hz)
        offsets = None if offsets_hz is None else _checked_offsets(offsets_hz, carrier_hz, links).to(device)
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
        batch = _batch_shape({**batches, "reflectivity": alpha.shape[:-1]})
        for name, value in zip(POWERS, (power_w, user_noise_w, radar_noise_w), strict=True):
            checks.store(self, **{name: checks.positive(f"Channels {name} (in watts)", value)})
        peaks_db = {name: peak_db(name, values) for name, values in {**links, "reflectivity": alpha}.items()}
        check_snrs(peaks_db, self.power_w, self.user_noise_w, self.radar_noise_w)
        notices = [] if offsets is None else list(_absolute_offsets(offsets, carrier_hz))
        if "ris_ris" in links:
            links["ris_ris"], of_coupling = checked_coupling(links["ris_ris"], coupling_as)
            notices += of_coupling
        elif coupling_as is not None:
            raise InputError("Channels has coupling_as, but no coupling: give ris_ris too.")
        zero = torch.zeros((), dtype=dtype, device=device)
        checks.store(self, ris_ris=None, carrier_hz=carrier_hz, offsets_hz=offsets)
        for name in MATRIX_AXES if is_coupled else LINK_AXES:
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
    """The links, and any coupling, by name."""
    return {name: matrix for name in MATRIX_AXES if (matrix := getattr(channels, name)) is not None}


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
    return changed(
        channels,
        ris_ris=None,
        surface_ports=(),
        dfbs_ris=channels.dfbs_ris[..., :0, :],
        ris_users=channels.ris_users[..., :0],
        ris_targets=channels.ris_targets[..., :0],
    )


def _common_device(values: list[Any]) -> torch.device:
    devices = {value.device for value in values if isinstance(value, Tensor)} or {torch.device("cpu")}
    if len(devices) > 1:
        raise InputError(f"Channels got tensors on {' and '.join(sorted(map(str, devices)))}: move them to one device.")
    return devices.pop()


def _sizes(links: dict[str, Tensor]) -> dict[str, int]:
    """The counts of elements, antennas, users and targets, on which all links must agree."""
    sizes: dict[str, int] = {}
    set_by: dict[str, str] = {}
    for name, link in links.items():
        described = f"{name} of shape {tuple(link.shape)}"
        expected = f"[..., {', '.join(MATRIX_AXES[name])}]"
        if link.ndim < 2:
            raise InputError(f"Channels {described} needs at least two axes: {expected}.")
        for axis, size in zip(MATRIX_AXES[name], link.shape[-2:], strict=True):
            if sizes.setdefault(axis, size) != size:
                raise InputError(
                    f"Channels {described} has {size} {axis}, but {set_by[axis]} has {sizes[axis]}: "
                    f"{name} must be {expected}."
                )
            set_by.setdefault(axis, described)
    if not sizes["antennas"]:
        raise InputError(f"Channels {set_by['antennas']} has no antennas: at least one is needed.")
    if not (sizes.get("users") or sizes.get("targets")):
        raise InputError("Channels has no users and no targets: at least one of either is needed.")
    return {"users": 0, "targets": 0, **sizes}


def _checked_user_antennas(user_antennas: Any, rows: int) -> int:
    count = checks.count("Channels user_antennas", user_antennas, limits.USER_ANTENNAS)
    if rows % count:
        raise InputError(
            f"Channels has user_antennas={count}, but the links to the users have {rows} rows, which do not divide "
            f"into users: give {count} adjacent rows for each user."
        )
    return count


def _checked_surface_ports(given: Any, elements: int) -> tuple[int, ...]:
    name = "Channels surface_ports"
    counts = checks.vector(name, () if given is None else given, "counts, such as [16, 8]")
    ports = tuple(checks.count(f"Each of {name}", count, limits.ELEMENTS) for count in counts)
    if ports and sum(ports) != elements:
        raise InputError(f"{name} add up to {sum(ports)}, but the links have {elements} elements: make them equal.")
    if len(ports) < 2:
        return ()
    limits.surfaces_fit(len(ports), elements)
    return ports


def _checked_offsets(offsets_hz: Any, carrier_hz: float | None, links: dict[str, Tensor]) -> Tensor:
    """As a vector, which the links must match. A flat link may have one subcarrier, or no such axis."""
    offsets = as_complex("Channels offsets_hz", offsets_hz).detach().to(torch.complex128)
    if offsets.squeeze().ndim > 1 or not offsets.numel() or offsets.imag.any() or not all_finite(offsets):
        raise InputError("Channels offsets_hz must be a list of finite real numbers, one for each subcarrier.")
    offsets = offsets.real.flatten().clone()
    limits.at_most("The number of subcarriers", len(offsets), limits.SUBCARRIERS)
    if carrier_hz is not None and (lowest := carrier_hz + float(offsets.min())) <= 0:
        raise InputError(f"Channels offsets_hz take the band down to {lowest:g} Hz: it must stay above zero.")
    counts = {name: link.shape[-3] if link.ndim > 2 else 1 for name, link in links.items()}
    if len(offsets) != max(counts.values()) or set(counts.values()) - {1, len(offsets)}:
        raise InputError(
            f"Channels has {len(offsets)} offsets_hz, but the links have these numbers of subcarriers: "
            f"{', '.join(f'{name} {count}' for name, count in counts.items())}. Give [..., subcarriers, rows, columns]."
        )
    return offsets


def _absolute_offsets(offsets: Tensor, carrier_hz: float | None) -> Iterator[Notice]:
    """A notice if the whole band lies far above the carrier."""
    if (lowest := float(offsets.min())) > (carrier_hz / 4 if carrier_hz else _FAR_OFFSET_HZ):
        yield Notice(
            "absolute offsets",
            f"Channels offsets_hz begin at {lowest / 1e9:.6g} GHz, so the band lies that far above the carrier. If "
            "they are the subcarriers' own frequencies, subtract the carrier from them.",
        )


def _batch_shape(shapes: dict[str, torch.Size]) -> tuple[int, ...]:
    try:
        batch = np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {tuple(shape)}" for name, shape in shapes.items())
        raise InputError(f"The batch axes of Channels do not broadcast: {listed}.") from None
    if 0 in batch:
        raise InputError(f"Channels has the empty batch shape {batch}: give at least one realisation.")
    return batch
