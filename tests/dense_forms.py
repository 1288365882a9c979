"""The matrices of the paper's Lemmas 1 and 2, misprints corrected, for one target with no direct echo."""

import torch


def kron(a, b):
    return torch.kron(a.contiguous(), b.contiguous())


class DenseForms:
    def __init__(self, channels, precoder):
        self.g, self.a = channels.dfbs_ris, channels.ris_targets[0]
        self.lower = torch.triu_indices(channels.elements, channels.elements, device=self.g.device).flip(0)
        self.beams, self.gain = precoder, channels.reflectivity[0].abs() ** 2 / channels.radar_noise_w
        weigh = self.weigh(channels.users) / channels.user_noise_w**0.5
        cascade = self.times_duplication(weigh @ kron(self.g.T, channels.ris_users))
        direct = weigh @ channels.dfbs_users.T.flatten()
        self.users, self.linear, self.constant = cascade.mH @ cascade, cascade.mH @ direct, direct.norm() ** 2

    def weigh(self, rows):
        """P^T kron I."""
        return kron(self.beams.T, torch.eye(rows, dtype=self.g.dtype, device=self.g.device))

    def vech(self, matrix):
        return matrix[self.lower[0], self.lower[1]]

    def times_duplication(self, matrix):
        """matrix @ D_L."""
        (row, column), size = self.lower, len(self.g)
        return matrix[:, column * size + row] + matrix[:, row * size + column] * (row != column)

    def _echo_form(self, vec_of_echo):
        root = self.times_duplication(self.weigh(self.g.shape[1]) @ vec_of_echo)
        return root.mH @ (self.gain * root)

    def radar(self, phi_0):
        """Lemma 2's matrix."""
        return self._echo_form(kron(self.g.T, torch.outer(self.g.T @ phi_0 @ self.a, self.a)))

    def radar_for_latent(self, phi):
        """The matrix of the phi_0 update."""
        return self._echo_form(kron(torch.outer(self.g.T @ phi.T @ self.a, self.a), self.g.T))
