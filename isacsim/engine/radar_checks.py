"""What a scene must be like for a tracker, and the targets that it would mistake."""

from collections.abc import Iterator

import numpy as np

from isacsim.base import limits
from isacsim.base.errors import InputError, Notice
from isacsim.channel.knowledge import Tracker
from isacsim.control.objectives.objective import Objective
from isacsim.engine.deployments import Setup
from isacsim.engine.sources import runs
from isacsim.scene.motion import STILL, Waypoints
from isacsim.scene.scene import Scene, hops, speeds_m_s
from isacsim.sensing.schedule import LEAST_SEARCHES
from isacsim.sensing.waveform import Waveform

_LEAST_SUBCARRIERS = 8


def waveform_of(scene: Scene, tracker: Tracker, frame_s: float) -> Waveform:
    """With its symbols as far apart as the fastest target and the frame allow."""
    assert scene.band is not None
    interval_s = min(scene.wavelength / (4 * tracker.max_speed_m_s), frame_s / tracker.symbols)
    return Waveform(scene.carrier_hz, scene.band.bandwidth_hz, scene.band.subcarriers, tracker.symbols, interval_s)


def check_tracker(scene: Scene | None, setup: Setup, frame_s: float, objective: Objective) -> None:
    """Refuse a deployment whose tracker, if it has one, cannot work."""
    if (tracker := setup.knowledge.tracker) is None:
        return
    if scene is None or setup.site is None:
        raise InputError("A Tracker needs a Scene, since Channels have no geometry to find a position in.")
    if scene.band is None or scene.band.subcarriers < _LEAST_SUBCARRIERS:
        raise InputError(
            f"A Tracker takes range from a band of at least {_LEAST_SUBCARRIERS} subcarriers: give the Scene one, "
            "such as band=OFDM(61.44e6, 256)."
        )
    if scene.receiver:
        raise InputError("A Tracker finds positions from monostatic ranges, so it cannot work with a Receiver.")
    if objective.needs_angles:
        raise InputError(
            "A Tracker takes its angles from dwells, and not from the design: use RadarSNR in place of AngleCRB."
        )
    ris, *others = setup.site
    if setup.elements and (others or ris.sides == 2 or setup.is_active):
        what = "several surfaces" if others else "a surface with two sides" if ris.sides == 2 else "an Amplifier"
        raise InputError(f"A Tracker searches in front of one passive surface, so it cannot work with {what}.")
    if any(isinstance(node.position, Waypoints) or node.velocity != STILL for node in (scene.dfbs, ris)):
        raise InputError("A Tracker needs the DFBS and the surface to stand still, so that clutter does.")
    if setup.elements < 2 and scene.dfbs.shape == (1, 1):
        raise InputError("A Tracker needs an array to tell direction: give the DFBS more antennas, or a surface.")
    limits.at_most("With a Tracker, the number of elements", setup.elements, limits.TRACKED_ELEMENTS)
    samples = np.prod(scene.dfbs.shape) * tracker.symbols * scene.band.subcarriers
    limits.at_most("With a Tracker, antennas x symbols x subcarriers", int(samples), limits.DWELL_SAMPLES)
    reflectors, ends = len(scene.targets) + len(scene.clutter), ris.elements + int(np.prod(scene.dfbs.shape))
    what = "With a Tracker, subcarriers x (targets + clutter) x (elements + antennas)"
    limits.at_most(what, scene.band.subcarriers * reflectors * ends, limits.REFLECTOR_COEFFICIENTS)
    waveform, dwells = waveform_of(scene, tracker, frame_s), 1 + (LEAST_SEARCHES + 4) * bool(setup.elements)
    if dwells * waveform.dwell_s() > frame_s / 2:
        raise InputError(
            f"A Tracker's {dwells} dwells take {dwells * waveform.dwell_s():.3g} s, and do not fit half a frame of "
            f"{frame_s:g} s: use a longer frame_s, or fewer symbols or subcarriers."
        )
    if (slot_s := waveform.dwell_s() / tracker.symbols) > waveform.interval_s:
        raise InputError(
            f"A Tracker with max_speed_m_s={tracker.max_speed_m_s:g} needs a symbol every {waveform.interval_s:.3g} s, "
            f"but a symbol and the one before it last {slot_s:.3g} s: keep max_speed_m_s below "
            f"{scene.wavelength / (4 * slot_s):.3g}, or use fewer subcarriers in the same band."
        )


def ambiguities(scene: Scene, setup: Setup, frames: int, frame_s: float) -> Iterator[Notice]:
    """A notice for a target beyond the unambiguous range, and one for a target beyond the unambiguous speed."""
    if (tracker := setup.knowledge.tracker) is None or setup.site is None or not scene.targets:
        return
    waveform, ends = waveform_of(scene, tracker, frame_s), slice(1 + bool(setup.elements))
    for run in runs(range(frames), 4096):
        times_s = np.array(run) * frame_s
        scene_hops = hops(scene, setup.site[0], times_s)
        farthest = np.max([scene_hops[name].distance for name in ("dfbs_targets", "ris_targets")[ends]], (0, 1))
        fastest = abs(speeds_m_s(scene, setup.site[0], times_s, 1e-4)[ends, :, : len(scene.targets)]).max((0, 1))
        for kind, values, most, unit, way_out in (
            ("range", farthest, waveform.max_range_m, "m", "use more subcarriers"),
            ("speed", fastest, waveform.max_speed_m_s, "m/s", "raise the Tracker's max_speed_m_s"),
        ):
            if values.max() > most:
                yield Notice(
                    f"ambiguous {kind}",
                    f"Target {values.argmax()} reaches {values.max():.4g} {unit}, beyond the unambiguous {kind} of "
                    f"{most:.4g} {unit}, so the Tracker would mistake it: {way_out}.",
                )
