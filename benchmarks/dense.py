"""Algorithm 1 with the matrices of the paper's Lemmas 1 and 2 formed in full, for one draw."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from isacsim import PenaltyAlternating
from isacsim.control.optimisation.merit import Merit
from isacsim.control.penalty.updates import EntryMap, relative_distance
from isacsim.control.penalty.variables import MATRICES, Form, Iterate
from isacsim.surface.unitary import nearest_symmetric_unitary
from tests.dense_forms import DenseForms


@dataclass(frozen=True, eq=False)
class DenseAlternating(PenaltyAlternating):
    """The same start, penalties and stopping tests. Lemma 1's matrix is formed once, in `forms`."""

    forms: DenseForms | None = None

    def _update(self, entries: EntryMap, merit: Merit, old: Iterate, form: Form, rise: float) -> Iterate:
        dense, (weight_c, weight_r) = self.forms, merit.weights[0, 0, 0]
        effective, latent = entries.effective(old.phi)[:, None], entries.effective(old.phi_0)[:, None]
        scale, penalties = self._penalties(entries, merit.evaluate(effective, None).on_channel[:, 0], form, rise)
        rho_0, _, rho_2 = (rho / scale for rho in penalties)
        old = replace(old, **{name: getattr(old, name).to(torch.complex128) for name in MATRICES})

        def climb(matrix: Tensor, linear: Tensor, start: Tensor) -> Tensor:
            for _ in range(self.inner_iterations):
                new = torch.zeros_like(start)
                values = form.modulus * (matrix @ dense.vech(start[0, 0]) + linear).sgn()
                new[0, 0, dense.lower[0], dense.lower[1]] = new[0, 0, dense.lower[1], dense.lower[0]] = values
                start, moved = new, relative_distance(new, start)
                if moved <= self.tolerance:
                    break
            return start

        def total(phi: Tensor) -> Tensor:
            """The objective, whose logarithm the penalties are scaled to."""
            return merit.slopes(latent, entries.effective(phi.to(torch.complex64)) @ merit.fixed_precoder).value.exp()

        matrix = dense.radar(old.phi_0[0, 0]).mul_(weight_r).add_(dense.users, alpha=float(weight_c))
        anchor = total(old.phi) * (rho_0 * old.phi_0 + rho_2 * old.unitary)
        phi = climb(matrix, weight_c * dense.linear + dense.vech(anchor[0, 0]) / 2, old.phi)
        anchor = total(phi) * rho_0 * phi / weight_r
        phi_0 = climb(dense.radar_for_latent(phi[0, 0]), dense.vech(anchor[0, 0]) / 2, old.phi_0)
        converged = relative_distance(phi, old.phi) <= self.tolerance
        matrices = (x.to(torch.complex64) for x in (phi, phi_0, phi, nearest_symmetric_unitary(phi)))
        return Iterate(*matrices, old.beam, old.iterations + 1, converged)
