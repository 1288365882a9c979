"""Each kind of node as the `End` of a hop. By default an array faces the scene's `own` surface."""

from dataclasses import replace

from isacsim.base.errors import InputError
from isacsim.scene.arrays import Panel, orientation
from isacsim.scene.elements import Element
from isacsim.scene.geometry import End
from isacsim.scene.motion import Floats, Waypoints, follow, start_of
from isacsim.scene.nodes import BDRIS, DFBS, Receiver, Users, antenna_of, user_motions


def _panel(node: DFBS | Receiver | BDRIS, look_at: object, wavelength: float) -> Panel:
    axes = orientation(type(node).__name__, start_of(node.position), look_at, node.up)
    return Panel(node.shape, node.spacing_wavelengths * wavelength, axes)


def users_end(users: Users, own: BDRIS, wavelength: float, times_s: Floats) -> End:
    end = End("user", follow(user_motions(users), times_s), users.gain_dbi, antenna=antenna_of(users))
    if users.shape == (1, 1) and not end.antenna:
        return end
    look_at, spacing = users.look_at or start_of(own.position), users.spacing_wavelengths * wavelength
    each = (orientation(f"User {k}", start_of(position), look_at, None) for k, position in enumerate(users.positions))
    return replace(end, terminals=tuple(Panel(users.shape, spacing, axes) for axes in each))


def antennas_end(node: DFBS | Receiver, own: BDRIS, wavelength: float, times_s: Floats) -> End:
    """A receiver that lies on that surface faces as the surface does."""
    look_at = node.look_at or start_of(own.position)
    if isinstance(node, Receiver) and _begins_on(node, own, wavelength) and not lies_on(node, own, wavelength):
        raise InputError("The Receiver begins on the BDRIS, but moves otherwise: give both the same motion.")
    if node.look_at is None and isinstance(node, Receiver) and lies_on(node, own, wavelength):
        look_at = start_of(node.position) + own.look_at - start_of(own.position)
        node = replace(node, up=node.up or own.up)
    trajectory, panel = follow([(node.position, node.velocity)], times_s), _panel(node, look_at, wavelength)
    return End(type(node).__name__, trajectory, node.gain_dbi, panel, antenna=antenna_of(node))


def surface_end(ris: BDRIS, wavelength: float, times_s: Floats) -> End:
    element, panel = ris.element or Element(), _panel(ris, ris.look_at, wavelength)
    trajectory, gain_dbi = follow([(ris.position, ris.velocity)], times_s), element.gain_dbi(ris.spacing_wavelengths)
    return End(type(ris).__name__, trajectory, gain_dbi, panel, element, faces=(1, -1)[: ris.sides])


def lies_on(receiver: Receiver, ris: BDRIS, wavelength: float) -> bool:
    """Whether it begins within a wavelength of that surface's aperture, and moves as that does."""
    are_guided = any(isinstance(each.position, Waypoints) for each in (receiver, ris))
    moves_alike = receiver.position == ris.position if are_guided else receiver.velocity == ris.velocity
    return moves_alike and _begins_on(receiver, ris, wavelength)


def _begins_on(receiver: Receiver, ris: BDRIS, wavelength: float) -> bool:
    gap = _panel(ris, ris.look_at, wavelength).gap(start_of(receiver.position) - start_of(ris.position))
    return bool(gap < wavelength)
