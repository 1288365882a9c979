"""The "rzf" policy: regularised zero forcing, C^H (C C^H + K noise / power I)^-1."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import identity, inner, squared_norm, take
from isacsim.control.precoders.beams import strongest_beam, unit_beam
from isacsim.control.precoders.precoding import Precoding, Pullback

# Of the users' total gain. It keeps the Gram matrix regular when users are in line and the SNR passes 120 dB.
LEAST_REGULARISATION = 1e-12


@dataclass(frozen=True, eq=False)
class ZeroForcing(Precoding):
    """It has no variables, but moves with the channel. With no user in reach it is the targets' strongest beam.

    Attributes:
        has_reach: Whether each item is known to have a user in reach, which spares a wait for a GPU.
        smoothing: Added to the regularisation, [items, 1, 1, 1, 1], to widen the objective's peaks.
    """

    has_reach: bool = False
    smoothing: Tensor | None = None

    policy = "rzf"
    # Each null that a peak rests on is a stiff direction.
    memory = 24

    def linearised(self, effective: Tensor, variables: None) -> tuple[Tensor, Pullback]:
        users, to_users = self.layout.user_rows, self.layout.of_users(effective)
        strength = squared_norm(to_users, 2)[..., None, None]
        regularisation = users + LEAST_REGULARISATION * strength + (0 if self.smoothing is None else self.smoothing)
        factors = torch.linalg.lu_factor_ex(to_users @ to_users.mH + regularisation * identity(users, to_users))[:2]
        raw = torch.linalg.lu_solve(*factors, to_users).mH

        def pullback(on_channel: Tensor, on_precoder: Tensor, _: Tensor | None) -> tuple[Tensor, None]:
            length = squared_norm(raw, 2)[..., None, None]
            tangent = on_precoder - inner(raw, on_precoder) / (length + TINY) * raw
            back = torch.linalg.lu_solve(*factors, (tangent * torch.where(length > 0, length.rsqrt(), 0)).mH)
            mixed = back @ raw
            self.layout.of_users(on_channel).add_(back - (mixed + mixed.mH) @ to_users)
            return on_channel, None

        if self.has_reach or (is_served := strength > 0).all():
            return unit_beam(raw), pullback
        return unit_beam(torch.where(is_served, raw, strongest_beam(self.layout.of_targets(effective)))), pullback

    def __getitem__(self, items: Tensor | slice) -> Self:
        return replace(self, smoothing=take(self.smoothing, items))
