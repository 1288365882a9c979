"""Calling a user's function of an `Outcome`, and naming what is wrong with it."""

import math
import reprlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from isacsim.base import checks
from isacsim.base.errors import InputError, is_out_of_memory
from isacsim.base.tensors import fixed_noise, normalised
from isacsim.base.tracebacks import describe_failure
from isacsim.metrics.layout import Layout
from isacsim.metrics.links import Scales
from isacsim.metrics.outcome import Outcome, outcome_on

Function = Callable[[Outcome], Tensor]


class _Promoting(TorchFunctionMode):
    """Lets a product such as `rate @ weights` mix precisions, as `rate * weights` does."""

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function.__name__ in ("matmul", "__matmul__", "__rmatmul__") and all(isinstance(x, Tensor) for x in args):
            dtype = torch.promote_types(args[0].dtype, args[1].dtype)
            args = [x.to(dtype) for x in args]
        return function(*args, **(kwargs or {}))


def checked_function(name: str, function: Any) -> Function:
    """It must be callable."""
    return checks.instance(name, function, Callable, "lambda o: o.rate.sum(-1)")


def _called(function: Function, found: Outcome) -> Any:
    try:
        return function(found)
    except RuntimeError:
        with _Promoting():
            return function(found)


def entries(name: str, function: Function, found: Outcome) -> Tensor:
    """What it returns, as [..., entries] of real numbers."""
    try:
        returned = _called(function, found)
    except Exception as error:
        if is_out_of_memory(error):
            raise
        raise InputError(f"{name} failed. {describe_failure(error)}") from error
    batch = tuple(found.batch_shape)
    if not isinstance(returned, Tensor):
        raise InputError(
            f"{name} returned the {type(returned).__name__} {reprlib.repr(returned)}: return a torch tensor."
        )
    if returned.is_complex():
        raise InputError(f"{name} returned complex numbers, {returned.dtype}: take their .real or .abs().")
    if returned.shape[: len(batch)] != batch or returned.ndim > len(batch) + 1:
        raise InputError(
            f"{name} returned the shape {tuple(returned.shape)} for the batch shape {batch}: keep the leading axes, "
            "and reduce over the last, as in o.rate.sum(-1) or o.sinr[..., 0]."
        )
    return (returned if returned.ndim > len(batch) else returned[..., None]).to(found.effective.real.dtype)


def without_nan(name: str, values: Tensor) -> Tensor:
    """The values, unless one is NaN."""
    if count := int(values.isnan().sum()):
        raise InputError(f"{name} returned NaN in {count} of {values.numel()} entries: look for 0 / 0, or log(-x).")
    return values


class Sizes(NamedTuple):
    """Of the outcomes that a function will get. `is_wideband` is whether they have an axis of subcarriers."""

    antennas: int
    users: int
    targets: int
    streams: int
    is_wideband: bool = False
    user_antennas: int = 1
    receivers: int = 0

    @staticmethod
    def of(layout: Layout, streams: int, is_wideband: bool) -> "Sizes":
        return Sizes(
            layout.antennas, layout.users, layout.targets, streams, is_wideband, layout.user_antennas, layout.receivers
        )


def made_up(sizes: Sizes, device: torch.device) -> Outcome:
    """An outcome of these sizes."""
    antennas, users, targets, streams, is_wideband, each, receivers = sizes
    # Leading axes that are as long as no other, with SNRs from far below 1 to far above.
    batch = tuple([size for size in range(2, 12) if size not in (*sizes, users * each)][: 2 + is_wideband])
    levels = torch.logspace(-3, 3, math.prod(batch), dtype=torch.float64, device=device).view(*batch, 1, 1)
    effective = levels * fixed_noise((*batch, users * each + targets, antennas + receivers), device)
    precoder = normalised(fixed_noise((1, *batch, antennas, streams), device)[0])
    scales = Scales(1.0, 1e-13, 1e-13, levels.new_full((targets, 1), 1e4), is_wideband)
    return outcome_on(Layout(users * each, targets, antennas, each, receivers), effective, precoder, scales)


def rehearse(name: str, function: Function, sizes: Sizes, device: torch.device, needs_gradient: bool) -> int:
    """Try it on made-up outcomes of these sizes, and count its entries."""
    with torch.inference_mode(False), torch.enable_grad():
        found = made_up(sizes, device)
        effective, precoder = found.effective.requires_grad_(), found.unit_precoder.requires_grad_()
        values = entries(name, function, found)
        if sizes.is_wideband:
            one = replace(found, effective=effective[:, :, :1], unit_precoder=precoder[:, :, :1])
            if entries(name, function, one).shape != values.shape:
                raise InputError(f"{name} returned entries for each subcarrier: reduce over those, as by .mean(-1).")
        alone = entries(name, function, replace(found, effective=effective[-1:, :2], unit_precoder=precoder[-1:, :2]))
        if alone.shape != values[-1:, :2].shape or not torch.allclose(alone, values[-1:, :2], 1e-4, 0, equal_nan=True):
            raise InputError(
                f"{name} gives a frame a value that depends on the others: reduce over the last axes only."
            )
        if needs_gradient and values.numel():
            slopes = (
                torch.autograd.grad(values.sum(), (effective, precoder), allow_unused=True)
                if values.requires_grad
                else ()
            )
            if not any(slope is not None and slope.any() for slope in slopes):
                kind = f"{values.dtype} of shape {tuple(values.shape)}"
                raise InputError(
                    f"{name} returned {kind} with no gradient: use torch, and no .detach(), .item() or steps."
                )
    return values.shape[-1]
