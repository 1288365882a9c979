"""The Cramer-Rao bound on each target's two angles, as seen from the surface.

The echo is alpha v u^T P s, with u = d + gamma G^T Phi^T a(angles), and v likewise for the antennas that hear it. The
complex alpha and gamma are unknown too, on each subcarrier anew.
"""

import math
from collections.abc import Mapping

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import squared_norm
from isacsim.metrics.layout import Layout
from isacsim.metrics.outcome import Outcome
from isacsim.metrics.radiation import Radiation


def _without(x: Tensor, direction: Tensor, real: bool = False) -> Tensor:
    """x less its complex, or else real, multiple of `direction`, along the last axis."""
    share = torch.linalg.vecdot(direction, x)[..., None]
    return x - (share.real if real else share) * (direction / (squared_norm(direction)[..., None] + TINY))


def _information(
    layout: Layout, rows: tuple[Tensor, Tensor, Tensor], precoder: Tensor, rounding: Tensor, is_wideband: bool
) -> Tensor:
    """One over each angle's bound for one sample, [..., targets, 2]. It is zero where the angle cannot be identified.

    Args:
        rows: Each target's row of E, its derivatives by the two angles, and its direct part: [..., targets, 1 or 2,
            columns].
        rounding: The squared norm below which a change of that row is lost in rounding, [..., targets, 1, 1].
    """
    (path, of_angles, direct), precoder = rows, precoder[..., None, :, :]
    heard, sent = layout.listening(path), layout.driven(path) @ precoder
    heard_norm, sent_norm = ((squared_norm(x)[..., None] + TINY).sqrt() for x in (heard, sent))
    least = rounding * squared_norm(path)[..., None]

    def echo_change(change: Tensor) -> Tensor:
        """How v (P^T u)^T follows a change of the row, apart from what alpha can mimic, in an orthonormal basis."""
        of_heard, of_sent = _without(layout.listening(change), heard), _without(layout.driven(change) @ precoder, sent)
        return torch.cat([sent_norm * of_heard, heard_norm * of_sent], -1)

    def resolved(change: Tensor) -> Tensor:
        return change * (squared_norm(change)[..., None] > least)

    of_angles = resolved(_without(echo_change(of_angles), resolved(echo_change(direct))))
    if is_wideband:
        # The subcarriers' information adds up, and each has its share of the power.
        of_angles, least = of_angles.movedim(-4, -2).flatten(-2) / math.sqrt(of_angles.shape[-4]), least.mean(-4)
    return 2 * squared_norm(resolved(_without(of_angles, of_angles.flip(-2), real=True)))


def _resolution(like: Tensor) -> float:
    return torch.finfo(like.dtype).eps ** 1.5


def angle_crb(radiation: Radiation, precoder: Tensor, slopes: Mapping[str, Tensor], samples: int) -> Tensor:
    """The bound in rad^2, [..., targets, 2]; infinite where there is none.

    Args:
        precoder: In units of the power budget.
        slopes: The `angle_slopes`, each [..., targets, 2, columns], with any subcarriers.
    """
    links, layout, reflected = radiation.links, radiation.links.layout, radiation.waves[..., None, :, :]
    outgoing, direct = (layout.of_targets(x)[..., None, :].to(torch.complex128) for x in (links.outgoing, links.direct))
    turned = 1j * slopes["ris"][..., : links.elements] * outgoing
    of_angles = turned @ reflected
    size = (squared_norm(turned, 2) * squared_norm(reflected, 2))[..., None, None] + squared_norm(direct)[..., None]
    if "receiver" in slopes:
        layout.listening(of_angles).add_(1j * slopes["receiver"] * layout.listening(direct))
    rows, rounding = (direct + outgoing @ reflected, of_angles, direct), _resolution(links.incoming) * size
    return (
        samples * _information(layout, rows, precoder.to(torch.complex128), rounding, links.is_wideband)
    ).reciprocal()


def angle_information(found: Outcome) -> Tensor:
    """One over the sum of each target's bounds for one sample, [..., targets], from an E with rows for the angles."""
    user_rows = found.users * found.user_antennas
    layout = Layout.of_shape(found.effective.shape, user_rows, found.user_antennas, found.receivers, found.angles)
    path, more = layout.of_echoes(found.effective)[..., None, :], layout.of_angles(found.effective)
    rounding = _resolution(path) * (squared_norm(path, 2) + squared_norm(more, 2))[..., None, None]
    rows = path, more[..., :2, :], more[..., 2:, :]
    each = _information(layout, rows, found.unit_precoder, rounding, found.is_wideband)[..., list(found.angles)]
    joint = each[..., 0] if len(found.angles) == 1 else each[..., 0] * (each[..., 1] / (each.sum(-1) + TINY))
    return joint if found.duty is None else joint * found.duty[..., None]
