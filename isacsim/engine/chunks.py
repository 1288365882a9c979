"""Running a scenario one chunk of trials and frames at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch

from isacsim.base.errors import InputError
from isacsim.channel.channels import Channels
from isacsim.channel.draws import Draws
from isacsim.channel.knowledge import Knowledge
from isacsim.control.alternating.controller import Alternating
from isacsim.control.hardware import Surface
from isacsim.control.realisation import ideal_channels
from isacsim.engine.calls import designs_together
from isacsim.engine.deployments import Setup
from isacsim.engine.designed import DesignedFrames
from isacsim.engine.order import in_order, share_work
from isacsim.engine.pilots import estimates
from isacsim.engine.scenario import Scenario, setups, source_of
from isacsim.engine.silence import switched_off
from isacsim.engine.sources import runs
from isacsim.engine.stepwise import Stepwise, on_true_hardware
from isacsim.metrics.amplification import within_budget
from isacsim.metrics.configuration import Configuration
from isacsim.surface.stability import refuse_oscillation

_MOST_DESIGNS = {"cpu": 256, "cuda": 8192}
_TRACKED_TRIALS = 4
_MOST_ENTRIES = {"cpu": 2**22, "cuda": 2**25}


def chunk_shape(
    scenario: Scenario, device: torch.device, chunk: int | None = None, in_step: bool = False
) -> tuple[int, int]:
    """Trials and frames in a chunk. It holds several trials only if it holds all their frames.

    A tracker goes frame by frame, so its only batch is of trials. If they may run `in_step`, a chunk holds a few.
    """
    if chunk is None:
        span, count = source_of(scenario).layout.span, source_of(scenario).subcarriers
        sampled = [source_of(scenario).surface(s.site) if s.site else s.surface for s in setups(scenario)]
        entries = max(
            (surface.elements + span) * (span * count + _dense_width(setup, surface, count))
            for setup, surface in zip(setups(scenario), sampled, strict=True)
        )
        chunk = max(1, min(_MOST_DESIGNS[device.type], _MOST_ENTRIES[device.type] // entries))
    least = min(chunk, _TRACKED_TRIALS) if in_step and any(s.knowledge.tracker for s in setups(scenario)) else 1
    return max(least, chunk // scenario.frames), min(chunk // min(least, scenario.trials), scenario.frames)


def _dense_width(setup: Setup, sampled: Surface, subcarriers: int) -> int:
    """Columns of the scattering matrix that the controller may return in full, and of any coupling."""
    if sampled.surface_ports:
        # The links between surfaces differ from frame to frame.
        return sampled.elements * (1 + subcarriers)
    if setup.surface.is_coupled:
        return setup.elements * (1 + subcarriers // 4)
    reduced = setup.built_in and setup.built_in.reduces(setup.architecture, setup.surface)
    return 0 if reduced else setup.architecture.group_size(setup.elements)


def run_chunks(
    scenario: Scenario,
    trials: range,
    all_frames: range,
    frames_at_once: int,
    device: torch.device,
    origin: tuple[int, int] = (0, 0),
) -> Iterator[list[DesignedFrames]]:
    """These frames of these trials, one chunk after another. `origin` is as in `source_of`."""
    draws, source = Draws(scenario.seed, trials), source_of(scenario, origin)
    all_setups = setups(scenario)
    running = [setup for setup in all_setups if not setup.silence]
    stepwise = {s.name: Stepwise(scenario, s, trials, device) for s in running if not s.is_batched}
    for frames in runs(all_frames, frames_at_once):
        sites = dict.fromkeys(setup.site for setup in all_setups)
        truth = {site: source.channels(site, draws, np.asarray(frames), device) for site in sites}
        believed = {s.view: truth[s.site] for s in running if s.knowledge.of_links == Knowledge()}
        updates, known, seen, designs = {}, {}, {}, dict[str, Configuration]()
        for setup in running:
            name, key, step = setup.name, setup.view, setup.knowledge.update_every
            _check_stable(setup, truth[setup.site])
            updates[name] = range(frames[0] - frames[0] % step, frames[-1] + 1, step)
            if key not in believed:
                believed[key] = estimates(source, setup, draws, np.asarray(updates[name]), device)
            known[name] = setup.own(believed[key])
            seen[name] = ideal_channels(known[name]) if setup.knowledge.ideal_hardware else known[name]
        for setup in running:
            if setup.is_batched and (name := setup.name) not in designs:
                # A subclass may have a call of its own.
                alike = [s for s in running if share_work(setup, s)] if type(setup.built_in) is Alternating else [setup]
                designs |= designs_together(scenario, alike, seen[name], trials, updates[name])
        designs, chunk = in_order(running, scenario.objective, seen, designs), []
        for setup in all_setups:
            name, step, channels = setup.name, setup.knowledge.update_every, setup.own(truth[setup.site])
            if setup.silence:
                chunk.append(DesignedFrames(setup, trials, frames, channels, channels, switched_off(channels)))
                continue
            held = [(frame - updates[name][0]) // step for frame in frames]
            if setup.is_batched:
                index = held if step > 1 else slice(None)
                config = on_true_hardware(setup, known[name], designs[name])
                chunk.append(DesignedFrames(setup, trials, frames, channels, seen[name][:, index], config[:, index]))
                continue
            for offset, frame in enumerate(frames):
                both = (each[name][:, held[offset]] for each in (known, seen))
                chunk.append(stepwise[name].step(frame, channels[:, offset], *both))
        # A design for an estimate may drive the amplifiers harder on the true channels.
        yield [replace(each, config=within_budget(each.channels, each.config)) for each in chunk]


def _check_stable(setup: Setup, truth: Channels) -> None:
    try:
        refuse_oscillation(truth.ris_ris if setup.elements else None, setup.architecture)
    except InputError as error:
        raise InputError(f"Deployment {setup.name!r}: {error}") from error
