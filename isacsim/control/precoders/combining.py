"""A free precoder for users with several antennas.

The WMMSE form then needs a matrix of loadings for each user, so that the beams can avoid the directions in which that
user listens, and only those. In the basis of its eigenvectors the matrix is diagonal. So each user gets a unitary
combiner W as one more variable, and the rows of W C take the place of single-antenna users. W itself changes no rate.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from isacsim.base.tensors import fixed_noise, identity, squared_norm, times
from isacsim.control.manifolds.manifold import Gradient
from isacsim.control.precoders.precoding import Precoding, Pullback
from isacsim.control.precoders.wmmse import Streams, WMMSEPrecoding
from isacsim.control.tuning import COMBINER_SCALE, RIDGE

# In radians. Exactly along a mode with no gain, a row would be rounding alone, and its beam could point anywhere.
_TILT = 0.003


class Combined(NamedTuple):
    """The combiners, [..., users, user antennas, user antennas], and the WMMSE form's variables for their rows."""

    combiners: Tensor
    streams: Streams


@dataclass(frozen=True, eq=False)
class CombiningPrecoding(Precoding):
    """The `form`, on the combined rows. A step holds a real matrix for each combiner, and then the form's own."""

    form: WMMSEPrecoding

    memory = WMMSEPrecoding.memory

    def _combined(self, combiners: Tensor, matrix: Tensor) -> Tensor:
        of_users = (combiners @ self.layout.by_user(matrix)).flatten(-3, -2)
        return torch.cat([of_users, self.layout.of_targets(matrix)], -2)

    def linearised(self, effective: Tensor, variables: Combined) -> tuple[Tensor, Pullback]:
        combiners, by_user = variables.combiners, self.layout.by_user
        combined = self._combined(combiners, effective)
        precoder, of_form = self.form.linearised(combined, variables.streams)

        def pullback(on_channel: Tensor, on_precoder: Tensor, penalty: Tensor | None) -> tuple[Tensor, Gradient]:
            with_precoder_held = self._combined(combiners, on_channel)
            on_combined, gradient = of_form(with_precoder_held.clone(), on_precoder, penalty)
            assert gradient is not None
            on_turn = by_user(on_combined - with_precoder_held) @ by_user(combined).mH
            slope = (on_turn.real - on_turn.real.mT + on_turn.imag + on_turn.imag.mT).flatten(3)
            scale = (COMBINER_SCALE * gradient.inverse_curvature[..., :1]).expand_as(slope)
            whole = Gradient(torch.cat([slope, gradient.slope], -1), torch.cat([scale, gradient.inverse_curvature], -1))
            return self._combined(combiners.mH, on_combined), whole

        return precoder, pullback

    def precoder(self, effective: Tensor, variables: Combined) -> Tensor:
        return self.form.precoder(self._combined(variables.combiners, effective), variables.streams)

    def retraction(self, variables: Combined, step: Tensor) -> Combined:
        combiners = variables.combiners
        of_combiners, of_form = step.tensor_split([combiners.shape[-3:].numel()], -1)
        turned = _turned(combiners, of_combiners.reshape(combiners.shape))
        return Combined(turned, self.form.retraction(variables.streams, of_form))

    def _to_modes(self, effective: Tensor) -> Tensor:
        """The combiners that give each user about orthogonal rows, from the strongest."""
        rows = self.layout.by_user(effective)
        return _tilted(_falling_eigenvectors(rows @ rows.mH).mH)

    def modes(self, effective: Tensor) -> Tensor:
        return self._combined(self._to_modes(effective), effective)

    def start(self, effective: Tensor, sides: Tensor) -> Combined:
        combiners = self._to_modes(effective)
        streams = self.form.start(self._combined(combiners, effective), sides)
        return Combined(combiners, streams)

    def serving(self, effective: Tensor, is_served: Tensor) -> Combined | None:
        """A user who is served on some rows gets so many of its strongest modes."""
        strongest = is_served.unflatten(-1, (self.layout.users, -1)).sort(descending=True).values.flatten(-2)
        if (streams := self.form.serving(effective, strongest)) is None:
            return None
        return Combined(self._to_modes(effective).expand(*strongest.shape[:3], -1, -1, -1), streams)

    def nearest(self, effective: Tensor, precoder: Tensor) -> Combined:
        """Each user's streams are first mixed so that its MMSE filters keep them apart. Those give its combiner."""
        layout, combiners = self.layout, self._to_modes(effective)
        if precoder.shape[-1] >= layout.user_rows:
            own = layout.by_user(precoder.mT).mT
            signal, received = layout.by_user(effective) @ own, layout.by_user(effective @ precoder)
            noise = (1 + RIDGE * squared_norm(received, 2))[..., None, None] * identity(layout.user_antennas, own)
            filters = torch.linalg.solve_ex(received @ received.mH - signal @ signal.mH + noise, signal).result
            mix = _falling_eigenvectors(signal.mH @ filters)
            combiners = _tilted(torch.linalg.qr(filters @ mix).Q.mH)
            precoder = torch.cat([(own @ mix).mT.flatten(-3, -2), precoder.mT[..., layout.user_rows :, :]], -2).mT
        return Combined(combiners, self.form.nearest(self._combined(combiners, effective), precoder))

    def rotated(self, variables: Combined, turn: Tensor) -> Combined:
        """The combiners undo the turn of the users' rows."""
        of_users, of_targets = turn.tensor_split([self.layout.user_rows], -1)
        combiners = times(variables.combiners, of_users.conj().unflatten(-1, (self.layout.users, 1, -1)))
        rest = torch.cat([torch.ones_like(of_users), of_targets], -1)
        return Combined(combiners, self.form.rotated(variables.streams, rest))

    def relaxed(self) -> Self | None:
        form = self.form.relaxed()
        return None if form is None else replace(self, form=form)


def _falling_eigenvectors(gram: Tensor) -> Tensor:
    return torch.linalg.eigh(gram.nan_to_num(0, 0, 0)).eigenvectors.flip(-1)


def _turned(combiners: Tensor, turn: Tensor) -> Tensor:
    """By the Cayley transform of the skew-Hermitian matrix that each real one stands for."""
    half = identity(turn.shape[-1], combiners) - torch.complex(turn - turn.mT, turn + turn.mT) / 4
    return 2 * torch.linalg.solve_ex(half, combiners).result - combiners


def _tilted(combiners: Tensor) -> Tensor:
    turn = _TILT * fixed_noise(tuple(combiners.shape[-2:]), combiners.device).real
    return _turned(combiners, turn.expand(combiners.shape))
