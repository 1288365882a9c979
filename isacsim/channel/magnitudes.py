"""Channels whose numbers no computation could hold."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor

from isacsim.base import limits
from isacsim.base.errors import InputError
from isacsim.base.tensors import unexpanded


def peak_db(name: str, values: Tensor) -> float:
    """The level of the largest real or imaginary part. NaN, infinity and levels past the limit are refused."""
    if not values.numel():
        return -math.inf
    lowest, highest = torch.view_as_real(unexpanded(values.detach(), 1).resolve_conj()).aminmax()
    peak = float(torch.maximum(-lowest, highest))
    if not math.isfinite(peak):
        raise InputError(f"Channels {name} holds NaN or infinite values: use 0 for a link that is absent.")
    if (level_db := 20 * math.log10(peak) if peak else -math.inf) > limits.CHANNEL_DB:
        raise InputError(
            f"Channels {name} holds an entry of size {peak:.3g}, past the limit of {limits.CHANNEL_DB} dB: give "
            "amplitude gains, which are below 1 for a passive link."
        )
    return level_db


def check_snrs(peaks_db: Mapping[str, float], power_w: float, user_noise_w: float, radar_noise_w: float) -> None:
    """Refuse links, by their `peak_db`, of which a single path has an SNR past the limit."""

    def strongest_path_db(side: str, end: str = "dfbs") -> float:
        by_surface = peaks_db.get(f"{end}_ris", -math.inf) + peaks_db.get(f"ris_{side}", -math.inf)
        return max(by_surface, peaks_db.get(f"{end}_{side}", -math.inf))

    radar = "receiver" if peaks_db.keys() & {"receiver_ris", "receiver_targets"} else "dfbs"
    echo_db = strongest_path_db("targets") + strongest_path_db("targets", radar)
    power_db, user_noise_db, radar_noise_db = (10 * math.log10(x) for x in (power_w, user_noise_w, radar_noise_w))
    snrs_db = {
        "a user": strongest_path_db("users") + power_db - user_noise_db,
        "the radar": echo_db + peaks_db["reflectivity"] + power_db - radar_noise_db,
    }
    for who, snr_db in snrs_db.items():
        if snr_db > limits.SNR_DB:
            raise InputError(
                f"Channels give {who} an SNR of about {snr_db:.0f} dB, past the limit of {limits.SNR_DB} dB: check the "
                "units of the links, the power and the noise."
            )
