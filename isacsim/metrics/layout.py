"""What the rows and columns of the effective channel E are."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.channel.angles import ROWS_EACH
from isacsim.channel.channels import Channels


@dataclass(frozen=True)
class Layout:
    """A row for each antenna of each user, user by user, then one for each target, and then any for their angles.

    A column is an antenna of the DFBS, or after those one of a bistatic receiver, which the precoder does not drive.

    Attributes:
        angles: As `angles_of` gives them. If there are any, each target has `ROWS_EACH` more rows.
    """

    user_rows: int
    targets: int
    antennas: int
    user_antennas: int = 1
    receivers: int = 0
    angles: tuple[int, ...] = ()

    @staticmethod
    def of(channels: Channels) -> "Layout":
        user_rows = channels.ris_users.shape[-2]
        return Layout(user_rows, channels.targets, channels.antennas, channels.user_antennas, channels.receivers)

    @staticmethod
    def of_shape(
        shape: torch.Size, user_rows: int, user_antennas: int, receivers: int, angles: tuple[int, ...]
    ) -> "Layout":
        """For an E of this shape."""
        targets = (shape[-2] - user_rows) // (1 + ROWS_EACH if angles else 1)
        return Layout(user_rows, targets, shape[-1] - receivers, user_antennas, receivers, angles)

    @property
    def users(self) -> int:
        return self.user_rows // self.user_antennas

    @property
    def target_rows(self) -> int:
        return self.targets * (1 + ROWS_EACH if self.angles else 1)

    @property
    def rows(self) -> int:
        return self.user_rows + self.target_rows

    @property
    def columns(self) -> int:
        return self.antennas + self.receivers

    @property
    def span(self) -> int:
        """Its rows and columns together."""
        return self.rows + self.columns

    def of_users(self, matrix: Tensor) -> Tensor:
        """Their rows of [..., rows, columns], as a view."""
        return matrix[..., : self.user_rows, :]

    def by_user(self, matrix: Tensor) -> Tensor:
        """The same as [..., users, user antennas, columns]."""
        return self.of_users(matrix).unflatten(-2, (self.users, self.user_antennas))

    def of_targets(self, matrix: Tensor) -> Tensor:
        """With any rows for their angles."""
        return matrix[..., self.user_rows :, :]

    def of_echoes(self, matrix: Tensor) -> Tensor:
        """Without those."""
        return matrix[..., self.user_rows : self.user_rows + self.targets, :]

    def of_angles(self, matrix: Tensor) -> Tensor:
        """[..., targets, `ROWS_EACH`, columns]."""
        return matrix[..., self.user_rows + self.targets :, :].unflatten(-2, (self.targets, ROWS_EACH))

    def driven(self, matrix: Tensor) -> Tensor:
        """The DFBS's columns."""
        return matrix[..., : self.antennas] if self.receivers else matrix

    def listening(self, matrix: Tensor) -> Tensor:
        """The columns that hear the echoes."""
        return matrix[..., self.antennas :] if self.receivers else matrix

    def padded(self, precoder: Tensor) -> Tensor:
        """With a row for each column, which is zero for a receiver's."""
        return pad(precoder, (0, 0, 0, self.columns - precoder.shape[-2])) if self.receivers else precoder

    def unpadded(self, precoder: Tensor) -> Tensor:
        return precoder[..., : self.antennas, :] if self.receivers else precoder

    def mixed(self, matrix: Tensor, mix: Tensor) -> Tensor:
        """With the DFBS's columns times `mix`."""
        driven = self.driven(matrix) @ mix
        return (
            torch.cat([driven, self.listening(matrix).expand(*driven.shape[:-1], -1)], -1) if self.receivers else driven
        )
