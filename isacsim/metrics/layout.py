"""What the rows and columns of the effective channel E are."""

from dataclasses import dataclass

from torch import Tensor

from isacsim.channel.channels import Channels


@dataclass(frozen=True)
class Layout:
    """A row for each antenna of each user, user by user, and then one for each target. A column is a DFBS antenna."""

    user_rows: int
    targets: int
    antennas: int
    user_antennas: int = 1

    @staticmethod
    def of(channels: Channels) -> "Layout":
        return Layout(channels.ris_users.shape[-2], channels.targets, channels.antennas, channels.user_antennas)

    @property
    def users(self) -> int:
        return self.user_rows // self.user_antennas

    @property
    def rows(self) -> int:
        return self.user_rows + self.targets

    @property
    def span(self) -> int:
        """Its rows and columns together."""
        return self.rows + self.antennas

    def of_users(self, matrix: Tensor) -> Tensor:
        """Their rows of [..., rows, columns], as a view."""
        return matrix[..., : self.user_rows, :]

    def by_user(self, matrix: Tensor) -> Tensor:
        """The same as [..., users, user antennas, columns]."""
        return self.of_users(matrix).unflatten(-2, (self.users, self.user_antennas))

    def of_targets(self, matrix: Tensor) -> Tensor:
        return matrix[..., self.user_rows :, :]
