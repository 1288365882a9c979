"""Scenes that are legal, but can hardly be what was meant."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from isacsim.base import checks
from isacsim.base.errors import Notice
from isacsim.base.units import SPEED_OF_LIGHT, thermal_noise_dbm
from isacsim.scene.blockers import encloses
from isacsim.scene.ends import antennas_end
from isacsim.scene.geometry import Hop
from isacsim.scene.motion import start_of
from isacsim.scene.nodes import BDRIS, DFBS, Receiver, Terminal, antenna_of
from isacsim.scene.scene import Scene, noise_dbm, radar_of
from isacsim.surface.cells import Amplifier

# Past this a Rician factor is more likely a ratio; `FreeSpace` is the model with no scattering.
LARGEST_K_DB = 60


def ratio_as_db(name: str, value: float | None, most: float, unit: str = "dB") -> Iterator[Notice]:
    """A notice if a level is above the most that is plausible."""
    if value is not None and most < value < math.inf:
        yield Notice(name, f"{name} is {value:g} {unit}. If that is a ratio, write {10 * math.log10(value):.3g}.")


def _noise(name: str, dbm: float) -> Iterator[Notice]:
    if 0 < dbm < 1:
        hint = f"If that is in watts, write {10 * math.log10(dbm) + 30:.3g}; in mW, {10 * math.log10(dbm):.3g}."
    elif dbm > -40:
        hint = (
            "Is a sign missing, or is it in watts?" if dbm > 0 else "Is it normalised? A scene needs physical levels."
        )
    elif dbm < -160:
        hint = "If that is a density in dBm/Hz, add 10 log10 of the bandwidth."
    else:
        return
    yield Notice("noise", f"{name} is {dbm:g} dBm, but a receiver's is about -100 dBm. {hint}")


def below_thermal(name: str, dbm: float, bandwidth_hz: float) -> Iterator[Notice]:
    """A notice if a receiver is quieter than the thermal noise in its band, by more than a rounded k T B would be."""
    thermal_dbm = thermal_noise_dbm(bandwidth_hz)
    if dbm < thermal_dbm - 0.1:
        yield Notice(
            "noise",
            f"{name} is {dbm:.4g} dBm, below the thermal noise in {bandwidth_hz / 1e6:.4g} MHz, which is "
            f"{thermal_dbm:.1f} dBm. That is a noise figure of {dbm - thermal_dbm:.1f} dB, so every SNR is too high: "
            "give the total noise over the band, or a noise figure such as noise_figure_db=7.",
        )


def power_slip(owner: str, dbm: float) -> Iterator[Notice]:
    """A notice if a transmit power looks as if it were in watts or in mW."""
    if dbm > 70 or 0 < dbm < 1:
        as_mw = 10 * math.log10(dbm)
        yield Notice(
            f"{owner} power",
            f"{owner} power_dbm is {dbm:g} dBm, or {10 ** (dbm / 10 - 3):.3g} W. If it is in watts, write "
            f"{as_mw + 30:.3g}; in mW, {as_mw:.3g}.",
        )


def _spacing(array: Terminal | BDRIS, wavelength: float) -> Iterator[Notice]:
    spacing = array.spacing_wavelengths
    is_fraction = abs(1 / spacing - round(1 / spacing)) < 1e-6
    if spacing < 0.1 or (spacing < 0.4 and abs(2 * spacing / wavelength - 1) < 0.02 and not is_fraction):
        yield Notice(
            "spacing",
            f"{type(array).__name__} spacing_wavelengths is {spacing:g}, so neighbours are "
            f"{1e3 * spacing * wavelength:.2g} mm apart. If it is in metres, write {spacing / wavelength:.2g}.",
        )


def unit_slips(scene: Scene, sites: Iterable[BDRIS]) -> Iterator[Notice]:
    """Values that look as if they were in another unit."""
    yield from scene.band.notices() if scene.band else scene.propagation.narrowband_notices()
    yield from power_slip("DFBS", scene.dfbs.power_dbm)
    yield from _noise("Users noise_dbm", scene.users.noise_dbm)
    for array in dict.fromkeys((scene.dfbs, radar := radar_of(scene))):
        yield from _noise(f"{type(array).__name__} noise_dbm", array.noise_dbm)
        yield from ratio_as_db(f"{type(array).__name__} gain_dbi", array.gain_dbi, 30, "dBi for each element")
    if scene.band and scene.users.positions:
        yield from below_thermal("Users noise_dbm", noise_dbm(scene, scene.users), scene.band.bandwidth_hz)
    if scene.band and scene.targets:
        yield from below_thermal(f"{type(radar).__name__} noise_dbm", noise_dbm(scene, radar), scene.band.bandwidth_hz)
    yield from ratio_as_db("Users gain_dbi", scene.users.gain_dbi, 30, "dBi")
    for target in scene.targets:
        yield from ratio_as_db("Target rcs_dbsm", target.rcs_dbsm, 50, "dBsm")
    terminals: list[Terminal] = [scene.dfbs, scene.users, radar]
    for node in terminals:
        yield from _spacing(node, scene.wavelength)
        if antenna := antenna_of(node):
            yield from antenna.notices()
    for site in sites:
        yield from _spacing(site, scene.wavelength)


def amplifier_slips(amplifier: Amplifier, bandwidth_hz: float) -> Iterator[Notice]:
    """For a noise in another unit, or below the thermal noise of any band."""
    yield from _noise("Amplifier noise_dbm", amplifier.noise_dbm)
    if bandwidth_hz and amplifier.noise_dbm < (thermal_dbm := thermal_noise_dbm(bandwidth_hz)) - 0.1:
        yield Notice(
            "amplifier noise",
            f"Amplifier noise_dbm is {amplifier.noise_dbm:.4g} dBm, below the thermal noise in "
            f"{bandwidth_hz / 1e6:.4g} MHz, which is {thermal_dbm:.1f} dBm. That flatters the active surface: give "
            "that noise plus its noise figure.",
        )


def turning_dfbs(scenes: Sequence[Scene]) -> Iterator[Notice]:
    """A notice if a sweep moves the surface, and an array that faces the surface by default turns with it."""
    first_seen: dict[DFBS | Receiver, np.ndarray] = {}
    for scene in scenes:
        for node in (node for node in (scene.dfbs, scene.receiver) if node and node.look_at is None):
            kind = type(node).__name__
            panel = antennas_end(node, scene.surfaces[0], scene.wavelength, np.zeros(1)).panel
            assert panel is not None
            # An array that is one antenna wide does not notice a turn of that axis, unless it has a pattern.
            axes = panel.axes if node.pattern else panel.axes[:2][np.array(node.shape) > 1]
            if not np.allclose(axes, first_seen.setdefault(node, axes), atol=1e-6):
                yield Notice(
                    f"turning {kind}",
                    f"This sweep moves the surface, and the {kind} turns to face it at each point. So its direct links "
                    f"change too, even with no RIS: give the {kind} a look_at to hold it still.",
                )
                return


def turning_users(scenes: Sequence[Scene]) -> Iterator[Notice]:
    """Likewise for users with several antennas or a pattern."""
    turning = (s for s in scenes if s.users.look_at is None and (s.users.shape != (1, 1) or s.users.pattern))
    if len({tuple(start_of(scene.surfaces[0].position)) for scene in turning}) > 1:
        yield Notice(
            "turning users",
            "This sweep moves the surface, and the users turn to face it at each point. So their direct links change "
            "too, even with no RIS: give the Users a look_at to hold them still.",
        )


def favoured_site(scene: Scene, sites: Iterable[BDRIS]) -> Iterator[Notice]:
    """A notice if antennas with a pattern face the scene's surface by default, while a deployment uses another."""
    nodes = (scene.dfbs, scene.users, radar_of(scene))
    facing = [type(node).__name__ for node in nodes if node.pattern and node.look_at is None]
    if facing and any((start_of(site.position) != start_of(scene.surfaces[0].position)).any() for site in sites):
        yield Notice(
            "favoured site",
            f"The pattern of the {facing[0]} faces the scene's own surface in every deployment, which favours that "
            f"site over the others. If that is meant, give the {facing[0]} that look_at.",
        )


def long_delays(scene: Scene, hops: Mapping[str, Hop]) -> Iterator[Notice]:
    """A notice if the paths to a user spread over more than a symbol, which no cyclic prefix could cover."""
    if scene.band is None or scene.band.subcarriers == 1 or not scene.users.positions:
        return
    paths = [hops[name] for name in ("dfbs_ris", "ris_users", "dfbs_users") if name in hops]
    delay_s = max(scene.propagation.typical_spread_s(hop) for hop in paths)
    if "dfbs_ris" in hops:
        feed, onward, direct = paths
        detour_m = (feed.distance + onward.distance - direct.distance) * (direct.transmission > 0)
        delay_s += detour_m.max() / SPEED_OF_LIGHT
    if delay_s > (symbol_s := 1 / scene.band.spacing_hz):
        yield Notice(
            "delay",
            f"The delays to a user spread over {delay_s * 1e9:.4g} ns, too long for the subcarrier spacing, whose "
            f"symbols last {symbol_s * 1e9:.4g} ns. Those would interfere, which isacsim leaves out: use more "
            "subcarriers, or a narrower band.",
        )


def idle_surface(scene: Scene, site: BDRIS, runs: Callable[[], Iterator[Mapping[str, Hop]]]) -> Iterator[Notice]:
    """A notice if the surface serves nobody in any frame. `runs` gives the hops of all frames, some at a time."""

    def never(test: Callable[[Hop], np.ndarray]) -> str | None:
        """What never passes the test, if the DFBS and a node never do at once."""
        fed = False
        for hops in runs():
            feeds = test(hops["dfbs_ris"])[:, 0]
            if feeds.any() and any(test(hops[name])[feeds].any() for name in ("ris_users", "ris_targets")):
                return None
            fed |= bool(feeds.any())
        return "every user and target" if fed else "the DFBS"

    def outside(hop: Hop) -> np.ndarray:
        centre = (hop.far if hop.name == "dfbs_ris" else hop.near).trajectory.positions
        inside = (encloses(blocker, centre, hop.times_s) & (blocker.loss_db > 0) for blocker in hop.blockers)
        return sum(inside, np.zeros(hop.distance.shape)) == 0

    if never(outside):
        cause = "it lies inside a blocker. Put it on the wall, or just in front"
    elif not (cut_off := never(scene.propagation.carries)):
        return
    elif behind := never(lambda hop: hop.cosine > 0):
        cause = f"it faces away from {behind}. Its look_at must be a point in front of it"
    elif unheard := never(lambda hop: hop.antenna_gain > 0):
        cause = f"it lies in a null of the antenna pattern, for {unheard}. Check their look_at"
    else:
        cause = f"it is cut off from {cut_off}. Check that it stands clear of its wall, with a view of both sides"
    yield Notice("idle surface", f"The surface at {checks.show_point(start_of(site.position))} serves nobody: {cause}.")
