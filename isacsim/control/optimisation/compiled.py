"""The way from tensors to the compiled kernels, and back."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacsim.base.tensors import fixed_noise
from isacsim.control.kernels.arrays import array, buffers, empty
from isacsim.metrics.links import Links


class CompiledManifold(NamedTuple):
    """A manifold as the kernels take it.

    Attributes:
        coordinates: Of a step.
        packed: From states to the kernels' form of them, which `unpacked` undoes.
    """

    kernel: tuple[Any, ...]
    coordinates: int
    packed: Callable[[Tensor], Tensor] = lambda state: state
    unpacked: Callable[[Tensor], Tensor] = lambda state: state


class CompiledProblem(NamedTuple):
    manifold: CompiledManifold
    merit: Any
    direct: Tensor

    def ascend(
        self, point: tuple[Tensor, ...], memory: int, steps: int, tolerance: float, settled: bool
    ) -> tuple[tuple[Tensor, ...], Tensor, Tensor, Tensor]:
        """The parts of an `AscentResult`."""
        from isacsim.control.kernels import ascent, running

        parts = [array(x) for x in (self.manifold.packed(point[0]), *point[1:])]
        sizes, batch, points = [math.prod(x.shape[2:]) for x in parts], parts[0].shape[:2], _joined(parts)
        free = sum(n * (1 + np.iscomplexobj(x)) for x, n in zip(parts[1:], sizes[1:], strict=True))
        size, direct, found = self.manifold.coordinates + free, array(self.direct[:, 0]), np.empty((*batch, 3))
        vectors = empty((5 + 2 * memory, size), float)
        running.run(
            ascent.ascend,
            steps,
            self.manifold.kernel,
            self.merit,
            direct,
            points,
            (sizes[0], self.manifold.coordinates),
            (steps, float(tolerance), settled),
            ascent.History(vectors[5 : 5 + memory], vectors[5 + memory :], np.empty(memory)),
            vectors,
            buffers(3, sum(sizes), math.prod(direct.shape[1:])),
            found,
        )
        state, *rest = _split(points, [x.shape[2:] for x in parts])
        rest = [new if old.is_complex() else new.real for new, old in zip(rest, point[1:], strict=True)]
        value, count, converged = (torch.from_numpy(found[..., n].astype(to)) for n, to in enumerate("di?"))
        return (self.manifold.unpacked(state), *rest), value, count, converged

    def alternate(
        self, links: Links, state_shape: tuple[int, ...], counts: tuple[int, int, int], guess: tuple[Tensor, ...]
    ) -> tuple[tuple[Tensor, ...], Tensor]:
        """From each start, the best point seen and its value. `counts` are as the kernel takes them."""
        from isacsim.control.kernels import running, starts

        (items, rows, antennas), device, count = links.direct.shape, links.direct.device, counts[0]
        shapes = [state_shape] if self.merit.fixed.size else [state_shape, (antennas, 1)]
        entries, span = sum(map(math.prod, shapes)), max(rows, antennas)
        values = np.full((items, count + bool(guess)), -math.inf)
        points = np.empty((*values.shape, entries), complex)
        running.run(
            starts.alternate,
            count * (1 + counts[2]),
            self.manifold.kernel,
            self.merit,
            *map(array, (links.incoming, links.outgoing, links.direct)),
            array(fixed_noise((count, rows, antennas), device)),
            array(fixed_noise((2, count, antennas, 1), device)),
            _joined([array(x) for x in guess])[:, 0] if guess else np.empty((0, 0), complex),
            counts,
            np.empty((values.shape[1], rows, antennas), complex),
            buffers(7, entries, span * max(span, links.elements, self.merit.fixed.shape[-1])),
            points,
            values,
        )
        return _split(points, shapes), torch.from_numpy(values)


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """The parts of a point as one new array, [items, starts, entries]."""
    points = np.concatenate([x.reshape(*x.shape[:2], math.prod(x.shape[2:])) for x in parts], -1, dtype=complex)
    return np.ascontiguousarray(points)


def _split(points: np.ndarray, shapes: list[tuple[int, ...]]) -> tuple[Tensor, ...]:
    parts, first = [], 0
    for shape in shapes:
        part = points[..., first : (first := first + math.prod(shape))]
        parts.append(torch.from_numpy(part.reshape(*points.shape[:2], *shape)))
    return tuple(parts)
