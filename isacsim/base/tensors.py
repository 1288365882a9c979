"""Small tensor helpers. Every tensor is made on a device that the caller names."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from isacsim.base.errors import InputError
from isacsim.base.numerics import TINY

STEPS_BETWEEN_LOOKS = {"cuda": 4}

Record = TypeVar("Record")


def times(a: Tensor, b: Tensor) -> Tensor:
    """The complex product a * b, with `b` the smaller, rounded alike wherever an entry lies in its batch.

    torch's own product rounds the last entries of a tensor differently from the rest. A long ascent amplifies that,
    and a design would then depend on its neighbours. Products with a real or an imaginary factor are not affected.
    """
    real = b.real.to(b.dtype)
    return (a * real).addcmul_(a, b - real)


def reciprocal(x: Tensor) -> Tensor:
    """1 / x for complex x, rounded alike wherever an entry lies, as in `times`."""
    return x.conj() * power(x).reciprocal()


def power(x: Tensor) -> Tensor:
    """|x|^2 of each entry; unlike `abs`, it takes no square root and is smooth at zero."""
    real, imag = x.real, x.imag
    return torch.addcmul(real * real, imag, imag)


def squared_norm(x: Tensor, axes: int = 1) -> Tensor:
    """Squared length over the last `axes` axes."""
    if x.shape[-axes:].numel() == 1:
        return power(x).view(x.shape[:-axes])
    parts = torch.view_as_real(x.resolve_conj())
    return (parts * parts).sum(tuple(range(-axes - 1, 0)))


def inner(a: Tensor, b: Tensor) -> Tensor:
    """Re tr(a^H b) for each matrix, [..., 1, 1]."""
    products = torch.view_as_real(a.resolve_conj()) * torch.view_as_real(b.resolve_conj())
    return products.sum((-3, -2, -1))[..., None, None]


def normalised(x: Tensor) -> Tensor:
    """Each matrix of [..., rows, columns] scaled to unit Frobenius norm; zero stays zero."""
    return x * (squared_norm(x, 2) + TINY).rsqrt()[..., None, None]


def phasor(angle: Tensor) -> Tensor:
    """exp(j angle)."""
    return torch.complex(angle.cos(), angle.sin())


def phase(x: Tensor) -> Tensor:
    """x / |x| for complex128, and 1 where x is zero."""
    x = x + TINY
    return x * power(x).rsqrt()


def identity(size: int, like: Tensor) -> Tensor:
    """Identity matrix with the dtype and device of `like`."""
    return torch.eye(size, dtype=like.dtype, device=like.device)


def complex_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Unit-power circular Gaussians. A longer first axis extends a shorter one's draw."""
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0] * math.sqrt(0.5)


@functools.lru_cache(maxsize=32)
def fixed_noise(shape: tuple[int, ...], device: torch.device) -> Tensor:
    """The same complex Gaussians on every call and device, to break ties without any random state."""
    with torch.inference_mode(False):
        return torch.as_tensor(complex_normal(np.random.default_rng(shape), *shape), device=device)


def jittered(x: Tensor, size: float) -> Tensor:
    """Matrices at unit norm plus fixed noise of relative norm `size`.

    The null space of a singular matrix is otherwise chosen by rounding, which varies with the batch.
    """
    rows, columns = x.shape[-2:]
    return torch.add(normalised(x), fixed_noise((rows, columns), x.device), alpha=size / math.sqrt(rows * columns))


def spectral_norm(x: Tensor) -> Tensor:
    """Largest singular value of each matrix; zero for an empty one."""
    if 0 in x.shape[-2:]:
        return x.real.new_zeros(x.shape[:-2])
    gram = x.mH @ x if x.shape[-2] > x.shape[-1] else x @ x.mH
    return torch.linalg.eigvalsh(gram)[..., -1].clamp_min(0).sqrt()


def unexpanded(x: Tensor, axes: int) -> Tensor:
    """With length 1 along each axis before the last `axes` that merely repeats it."""
    return x[tuple(slice(1 if not stride else None) for stride in x.stride()[: x.ndim - axes])]


def choose(mask: Tensor, new: Tensor, old: Tensor) -> Tensor:
    """`new` where the mask over the leading axes is set, else `old`."""
    return torch.where(mask.view(*mask.shape, *[1] * (new.ndim - mask.ndim)), new, old)


def map_tensors(change: Callable[..., Tensor], record: Record, *others: Record) -> Record:
    """Apply `change` to each tensor of a dataclass or tuple, along with its counterparts in the others."""
    if isinstance(record, Tensor):
        return change(record, *others)  # type: ignore[return-value]
    if isinstance(record, tuple):
        parts = [map_tensors(change, *same) for same in zip(record, *others, strict=True)]
        return getattr(record, "_make", tuple)(parts)  # type: ignore[return-value]
    if record is None or not dataclasses.is_dataclass(record):
        return record
    names = (field.name for field in dataclasses.fields(record))
    kind: Any = type(record)
    return kind(*(map_tensors(change, *(getattr(each, n) for each in (record, *others))) for n in names))


def take(record: Record, index: Any) -> Record:
    """A dataclass or tuple with each of its tensors indexed."""
    return map_tensors(lambda x: x[index], record)


def put(record: Record, items: Tensor, part: Record) -> Record:
    """A dataclass or tuple with these items of each tensor's first axis replaced by those of `part`."""
    return map_tensors(lambda whole, new: whole.index_copy(0, items, new), record, part)


def chosen(mask: Tensor, new: Record, old: Record) -> Record:
    """`choose`, for each tensor of a dataclass or tuple."""
    return map_tensors(functools.partial(choose, mask), new, old)


def joined(records: Sequence[Record], axis: int = 0) -> Record:
    """Dataclasses or tuples of one form, with their tensors concatenated."""
    return map_tensors(lambda *same: torch.cat(same, axis), *records) if len(records) > 1 else records[0]


def as_complex(name: str, value: Any, device: torch.device | None = None) -> Tensor:
    """An array, nested list or tensor as a complex tensor, single precision only if it was.

    A tensor keeps its gradient, and its device unless one is named. Anything else lands on the CPU.
    """
    if not isinstance(value, Tensor):
        try:
            array = np.asarray(value)
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{name} is not an array of numbers: {error}") from error
        if array.dtype.kind not in "biufc":
            raise InputError(f"{name} must be an array of numbers, not {type(value).__name__} of {array.dtype}.")
        single = array.dtype.char in "efF"
        value = torch.as_tensor(np.array(array, np.complex64 if single else np.complex128, order="C"), device="cpu")
    single = value.dtype in (torch.float16, torch.bfloat16, torch.float32, torch.complex64)
    return value.to(device or value.device, torch.complex64 if single else torch.complex128)


def as_array(value: Any) -> np.ndarray:
    """Numbers as a NumPy array, though they be tensors that need a gradient or lie on another device."""
    if isinstance(value, Tensor):
        return value.numpy(force=True)
    return np.array([as_array(item) for item in value]) if isinstance(value, list | tuple) else np.asarray(value)


def all_finite(x: Tensor) -> bool:
    """Whether no entry is NaN or infinite. A finite sum settles it in one pass."""
    x = x.detach()
    return bool(x.sum().isfinite()) or bool(x.isfinite().all())


def resolve_device(device: str | torch.device, must_be_here: bool = True) -> torch.device:
    """The named device. Unless it is for another machine, this one must have it."""
    try:
        found = torch.device(device.strip().lower() if isinstance(device, str) else device)
    except (RuntimeError, TypeError) as error:
        raise InputError(f"Unknown device {device!r}: use 'cpu', 'cuda' or 'cuda:N'.") from error
    if found.type not in ("cpu", "cuda"):
        raise InputError(f"Device {device!r} is not supported: use 'cpu', 'cuda' or 'cuda:N'.")
    if must_be_here and found.type == "cuda" and (found.index or 0) >= torch.cuda.device_count():
        gpus = torch.cuda.device_count() or "no"
        raise InputError(f"Device {str(device)!r} was asked for, but PyTorch finds {gpus} CUDA GPU here: use 'cpu'.")
    return found


def is_time_to_look(step: int, like: Tensor) -> bool:
    """Whether a loop should ask for a result at this step. That stalls a GPU, so there it is done less often."""
    return not step % STEPS_BETWEEN_LOOKS.get(like.device.type, 1)
