"""The way from tensors to the kernels' arrays, and back."""

import math
import weakref
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacsim.base.tensors import fixed_noise, map_tensors
from isacsim.control.kernels import (
    ascent,
    balanced,
    lagrangian,
    manifolds,
    merits,
    penalty,
    polar,
    receivers,
    running,
    starts,
    streams,
    susceptances,
)
from isacsim.control.kernels.compiler import Array
from isacsim.control.manifolds.blocks import Blocks
from isacsim.control.manifolds.manifold import AlignableManifold, Manifold
from isacsim.control.manifolds.phases import Phases
from isacsim.control.manifolds.susceptances import Susceptances
from isacsim.control.optimisation.duality import BalancedMerit
from isacsim.control.optimisation.lbfgs import Ascent
from isacsim.control.optimisation.merit import Merit
from isacsim.control.optimisation.problem import Point, Problem
from isacsim.control.precoders.combining import CombiningPrecoding
from isacsim.control.precoders.wmmse import WMMSEPrecoding


class _Share(NamedTuple):
    """The items of a problem that one thread takes, with buffers of its own."""

    part: slice
    manifold: Any
    merit: Any
    direct: Array


_translations = weakref.WeakKeyDictionary[Problem, list[_Share]]()


def _array(x: Tensor) -> Array:
    return np.ascontiguousarray(x.numpy(force=True))


def _empty(shape: tuple[int, ...], dtype: type) -> Array:
    """It starts on a cache line, so that no vector of its entries lies across two."""
    room = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + 64, np.uint8)
    return np.ndarray(shape, dtype, room, -room.ctypes.data % 64)


def _buffers(count: int, *sizes: int) -> Array:
    """So many buffers, each of which can hold any of these numbers of complex entries."""
    return _empty((count, -(-max(sizes) // 4) * 4), complex)


def _manifold(manifold: Manifold, rows: int, antennas: int) -> Any:
    if isinstance(manifold, Blocks):
        work = _buffers(
            5, (rows + antennas) ** 2, (manifold.rank + 1) ** 2, manifold.groups * (rows + antennas) * manifold.rank
        )
        return manifolds.Blocks(_array(manifold.stacked), rows, work)
    assert isinstance(manifold, Phases | Susceptances)
    incoming, outgoing = manifold.incoming[:, 0], manifold.outgoing[:, 0]
    elements = outgoing.shape[-1]
    if isinstance(manifold, Phases):
        work = _buffers(2, rows * elements, rows * antennas)
        return manifolds.Phases(_array(outgoing), _array(incoming), _array(incoming.mT), work)
    work = _buffers(6, elements * (manifold.width + 1), rows * max(elements, antennas))
    return susceptances.Susceptances(_array(outgoing), _array(incoming), manifold.width, work)


def _lagrangian(merit: Merit) -> lagrangian.Lagrangian:
    if (held := merit.lagrangian) is None:
        nothing = np.empty((len(merit.weights), 0))
        return lagrangian.Lagrangian(nothing, nothing, np.zeros(len(nothing)), np.ones(len(nothing)))
    weights, multipliers = held.weights.where(held.live_terms, -1), held.multipliers.where(held.live_margins, -1)
    objective: Any = merit.objective
    floor_db = objective.sinr_floor_db if objective.formula == "min radar SNR" else objective.radar_floor_db
    floors = held.aim + (floor_db or 0) * math.log(10) / 10
    parts = weights[:, 0], multipliers[:, 0], floors[:, 0, 0], held.penalty[:, 0, 0]
    return lagrangian.Lagrangian._make(map(_array, parts))


def _merit(merit: Merit) -> Any:
    layout, formula, size = merit.layout, merit.objective.formula, max(merit.layout.rows, merit.layout.antennas)
    if isinstance(merit, BalancedMerit):
        is_served = merit.is_served[:, 0, 0]
        noise = _array(fixed_noise((layout.user_rows, layout.antennas), is_served.device))
        return balanced.Balanced(
            _array(is_served), noise, np.empty((6, layout.user_rows)), _buffers(6, (size + 1) ** 2)
        )
    if isinstance(merit.precoding, WMMSEPrecoding | CombiningPrecoding):
        columns = merit.objective.columns(layout.user_rows)
        work = _buffers(21, (max(size, columns) + 1) ** 2)
        users = receivers.Receivers(layout.user_rows, layout.user_antennas, work[16:])
        if formula == "sum rate":
            return streams.Rates(users, columns, _lagrangian(merit), work)
        return streams.Weakest(users, columns, formula == "min radar SNR", _lagrangian(merit), work)
    fixed = np.empty((0, 0, 0), complex) if merit.fixed_precoder is None else _array(merit.fixed_precoder[:, 0, 0])
    weights, noise = _array(merit.weights[:, 0, 0]), _array(fixed_noise((layout.antennas, 1), merit.weights.device))
    work = _buffers(3, size * max(fixed.shape[2], 1))
    return merits.SNRs(layout.user_rows, weights, formula == "mean in dB", fixed, noise, work)


def _parts(items: int) -> list[slice]:
    """A part of a batch for each thread that torch may use."""
    size = -(-items // torch.get_num_threads()) or 1
    return [slice(first, first + size) for first in range(0, max(items, 1), size)]


def _translated(problem: Problem) -> list[_Share]:
    """The stages of a search use the same shares."""
    if problem not in _translations:
        parts, shares = _parts(len(problem.direct)), []
        for part in parts:
            own = problem[part] if len(parts) > 1 else problem
            manifold = _manifold(own.manifold, *own.direct.shape[2:])
            shares.append(_Share(part, manifold, _merit(own.merit), _array(own.direct[:, 0])))
        _translations[problem] = shares
    return _translations[problem]


def _tensors_in(record: Any) -> list[Tensor]:
    if isinstance(record, tuple):
        return [x for part in record for x in _tensors_in(part)]
    return [] if record is None else [record]


def _packed(point: Point) -> Array:
    """The parts of a point as one new array, [items, starts, entries]."""
    parts = [x.numpy(force=True).reshape(*x.shape[:2], -1) for x in _tensors_in(point)]
    return np.ascontiguousarray(np.concatenate(parts, -1, dtype=complex))


def _unpacked(points: Array, like: Point) -> Point:
    """The inverse of `_packed`, for parts with the types and the last axes of these."""
    first = 0

    def part(old: Tensor) -> Tensor:
        nonlocal first
        entries = points[..., first : (first := first + math.prod(old.shape[2:]))]
        entries = entries.reshape(*points.shape[:2], *old.shape[2:])
        return torch.from_numpy(entries if old.is_complex() else entries.real)

    return map_tensors(part, like)


def _upper_diagonals(manifold: Susceptances, surface: Tensor) -> Tensor:
    """The kernel's form of a sparse network."""
    i, j = manifold.pairs
    diagonals = surface.new_zeros(*surface.shape[:2], surface.shape[-1], manifold.width + 1)
    diagonals[..., i, j - i] = surface[..., i, j]
    return diagonals


def _whole_matrix(manifold: Susceptances, diagonals: Tensor) -> Tensor:
    i, j = manifold.pairs
    susceptance = diagonals.real.new_zeros(*diagonals.shape[:3], diagonals.shape[2])
    susceptance[..., i, j] = susceptance[..., j, i] = diagonals.real[..., i, j - i]
    return manifold.with_response(susceptance)


def ascend(problem: Problem, point: Point, steps: int, tolerance: float) -> Ascent:
    sparse = problem.manifold if isinstance(problem.manifold, Susceptances) else None
    point = point._replace(surface=_upper_diagonals(sparse, point.surface)) if sparse else point
    points, entries, coordinates = _packed(point), math.prod(point.surface.shape[2:]), problem.manifold.coordinates
    # A complex entry of the precoder's variables has two coordinates, but a loading or a combiner's entry has one.
    layout, precoding = problem.merit.layout, problem.merit.precoding
    single = layout.user_rows if isinstance(precoding, WMMSEPrecoding | CombiningPrecoding) else 0
    single += layout.user_rows * layout.user_antennas if isinstance(precoding, CombiningPrecoding) else 0
    memory, found = problem.memory, np.empty((*points.shape[:2], 3))
    sizes, limits = (entries, coordinates), (steps, float(tolerance))

    def arguments(part: slice, manifold: Any, merit: Any, direct: Array) -> tuple[Any, ...]:
        vectors = _empty((5 + 2 * memory, coordinates + 2 * (points.shape[2] - entries) - single), float)
        history = ascent.History(vectors[5 : 5 + memory], vectors[5 + memory :], np.empty(memory))
        work = _buffers(3, points.shape[2], math.prod(direct.shape[1:]))
        return manifold, merit, direct, points[part], sizes, limits, history, vectors, work, found[part]

    running.run(ascent.ascend, steps * points.size, [arguments(*share) for share in _translated(problem)])
    point = _unpacked(points, point)
    point = point._replace(surface=_whole_matrix(sparse, point.surface)) if sparse else point
    value, iterations, converged = (torch.from_numpy(found[..., n].astype(kind)) for n, kind in enumerate("di?"))
    return Ascent(point, value, iterations, converged)


def alternate(problem: Problem, count: int, rounds: int) -> tuple[Point, Tensor]:
    """From each start, the best point seen and its value."""
    (items, _, rows, antennas), device, own = problem.direct.shape, problem.direct.device, problem.manifold
    assert isinstance(own, AlignableManifold)
    incoming, outgoing = (_array(link[:, 0]) for link in own.links())
    shape = (own.groups, own.rank, own.rank) if isinstance(own, Blocks) else (own.coordinates,)
    beam = problem.direct.new_empty(0, 0, 1, antennas, 1) if problem.merit.fixed_precoder is None else None
    like = Point(problem.direct.new_empty(0, 0, *shape), beam)
    entries, span = math.prod(shape) + antennas * (beam is not None), max(rows, antennas)
    points, values = np.empty((items, count, entries), complex), np.empty((items, count))
    noises = [_array(fixed_noise(each, device)) for each in ((count, rows, antennas), (2, count, antennas, 1))]

    def arguments(part: slice, manifold: Any, merit: Any, direct: Array) -> tuple[Any, ...]:
        links, gradients = (incoming[part], outgoing[part], direct), np.empty((count, rows, antennas), complex)
        work = _buffers(7, entries, span * max(span, outgoing.shape[-1], merit.fixed.shape[-1]))
        return manifold, merit, *links, *noises, rounds, gradients, work, points[part], values[part]

    running.run(starts.alternate, (1 + rounds) * points.size, [arguments(*share) for share in _translated(problem)])
    return _unpacked(points, like), torch.from_numpy(values)


def iterate(
    entries: Any, merit: Merit, first: Any, penalties: tuple[float, float, float], limits: tuple[float, int, int, float]
) -> tuple[Tensor, Tensor, Tensor]:
    """Algorithm 1, from an `EntryMap` and an `Iterate`: the best U, its iterations and whether they converged."""
    (items, _, rows, antennas), elements = entries.direct.shape, entries.outgoing.shape[-1]
    links = (entries.direct, entries.outgoing, entries.row_lengths()[..., 0], entries.incoming, entries.incoming.mH)
    phi, unitaries = (_array(x[:, 0]).astype(np.complex64) for x in (first.phi, first.unitary))
    beams = np.empty((items, 0), complex) if first.beam is None else _array(first.beam[:, 0, 0, :, 0]).copy()
    probes, found = _array(fixed_noise((7, elements), entries.direct.device)).astype(np.complex64), np.empty((items, 2))

    def single(*shape: int) -> Array:
        return _empty(shape, np.complex64)

    def arguments(part: slice) -> tuple[Any, ...]:
        buffers = _buffers(1, rows * elements), single(3, 2 * rows * elements)
        own_links = penalty.Entries._make([*(_array(x[part, 0]) for x in links), *buffers])
        snrs = _merit(merit[part])
        factors = polar.Polar(single(7, elements), single(3, elements**2), single(polar.SLAB * elements))
        variables = phi[part], unitaries[part], beams[part], single(6, elements, elements)
        work = _buffers(6, max(rows, antennas) * max(antennas, snrs.fixed.shape[-1]))
        return own_links, snrs, factors, penalties, limits, probes, *variables, work, found[part]

    running.run(penalty.iterate, limits[1] * limits[2] * phi.size, [arguments(part) for part in _parts(items)])
    iterations, converged = torch.from_numpy(found).chunk(2, -1)
    return torch.from_numpy(unitaries)[:, None], iterations.int(), converged.bool()
