"""Sensing first: the weakest target's SNR, while every user holds a floor."""

from dataclasses import dataclass

from torch import Tensor

from isacsim.control.objectives.sinr_floor import AboveSINRFloor
from isacsim.metrics.outcome import Outcome


@dataclass(frozen=True)
class RadarSNR(AboveSINRFloor):
    """The objective that favours sensing: the weakest target's SNR, linear, while every user holds a floor.

    Args:
        sinr_floor_db: The least SINR of every user, in a band the `effective_sinr`. Where that is out of reach, the
            design is the fairest.
        sensing_stream: Whether the "optimal" precoder has a last column that carries no data, and interferes.

    Examples:
        >>> from isacsim import Channels, Configuration, RadarSNR
        >>> channels = Channels(dfbs_ris=[[1e-3]], ris_users=[[1e-3]], ris_targets=[[1]], reflectivity=2)
        >>> config = Configuration(scattering=[[1]], precoder=[[1]])  # SNR_c is 10, and SNR_r is 40
        >>> round(RadarSNR(sinr_floor_db=5)(channels, config).item(), 2)
        40.0
    """

    in_words = "the weakest target's SNR"
    title = "Minimum radar SNR"
    formula = "min radar SNR"

    def terms(self, found: Outcome) -> Tensor:
        return found.target_snr

    def bound(self, snr_c: Tensor, snr_r: Tensor, users: int, targets: int) -> Tensor:
        return snr_r / targets
