"""The questions that the table of plans asks of a task."""

from isacsim.control.alternating.task import Task
from isacsim.control.optimisation.duality import is_fair

# Up to this many sampled subcarriers, one beam has one optimum near the carrier's.
_MILD_SUBCARRIERS = 16
# Larger groups have few local optima.
_SMALL_GROUP = 16
_FEW_USER_ROWS = 4
_DEEP_DIP = 0.5


def warm(task: Task) -> bool:
    return task.warm_start is not None


def band(task: Task) -> bool:
    return task.links.subcarriers > 1


def selective(task: Task) -> bool:
    return task.sample is not None and len(task.sample.subcarriers) > (1 if task.merit.has_nulls else _MILD_SUBCARRIERS)


def coupled(task: Task) -> bool:
    return task.links.coupling is not None


def reciprocal(task: Task) -> bool:
    return task.links.is_reciprocal


def no_surface(task: Task) -> bool:
    return not task.links.elements


def diagonal(task: Task) -> bool:
    return task.topology.group_size == 1


def small_groups(task: Task) -> bool:
    return task.topology.group_size <= _SMALL_GROUP


def one_group(task: Task) -> bool:
    return task.topology.group_size == task.links.elements


def sparse(task: Task) -> bool:
    return task.topology.width > 0


def bits(task: Task) -> bool:
    return task.topology.bits is not None


def discrete(task: Task) -> bool:
    return task.topology.is_discrete


def active(task: Task) -> bool:
    return task.topology.is_active


def linked(task: Task) -> bool:
    """Whether it has several surfaces, with the links between them."""
    return bool(task.links.surface_ports) and coupled(task)


def varactors(task: Task) -> bool:
    return task.topology.component is not None


def deep_dip(task: Task) -> bool:
    """Whether its varactors lose most of the amplitude at some phase, which parts the phases on either side."""
    component = task.topology.component
    return component is not None and component.least_amplitude(task.links.carrier_hz) < _DEEP_DIP


def ideal(task: Task) -> bool:
    return task.is_ideal


def ideal_groups(task: Task) -> bool:
    return task.topology.has_ideal_groups


def one_beam(task: Task) -> bool:
    return not task.merit.has_nulls


def rzf_for_snr(task: Task) -> bool:
    return task.merit.objective.single_beam and task.merit.has_nulls


def dominated(task: Task) -> bool:
    return task.is_dominated


def targets(task: Task) -> bool:
    """Several of them, which make for many more local optima."""
    return task.merit.layout.targets > 1


def rate(task: Task) -> bool:
    return task.merit.objective.has_slopes


def few_branches(task: Task) -> bool:
    return sparse(task) or small_groups(task)


def floor(task: Task) -> bool:
    return task.merit.lagrangian is not None


def fair(task: Task) -> bool:
    """Whether it is for the weakest of some users with one antenna each, with no floor."""
    return is_fair(task.merit) and task.merit.objective.floor_alone is None


def balanced(task: Task) -> bool:
    """Whether duality gives the best precoder for any surface."""
    return fair(task) and not band(task)


def radar(task: Task) -> bool:
    return task.merit.objective.formula == "min radar SNR"


def angles(task: Task) -> bool:
    return task.merit.objective.needs_angles


def user_arrays(task: Task) -> bool:
    return task.merit.layout.user_antennas > 1


def few_user_rows(task: Task) -> bool:
    """They make few sets, which leaves time for more surfaces for each."""
    return task.merit.layout.user_rows <= _FEW_USER_ROWS
