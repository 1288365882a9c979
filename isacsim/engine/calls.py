"""Calling a controller on behalf of a scenario, and holding it to the hardware."""

import contextlib
import inspect
from collections.abc import Iterator, Sequence

from isacsim.base.errors import ControllerError, InputError, IsacsimError, is_out_of_memory
from isacsim.base.tracebacks import describe_failure
from isacsim.channel.channels import Channels, changed, map_channels
from isacsim.channel.draws import Draws
from isacsim.control.baselines import Baseline, Moment
from isacsim.control.controller import in_a_run
from isacsim.control.verify import first_fault, with_hardware
from isacsim.engine.deployments import Setup
from isacsim.engine.scenario import Scenario
from isacsim.metrics.configuration import Configuration, common_batch, map_configuration, suited


def private_copy(channels: Channels) -> Channels:
    """Channels that a user's controller may write to, without changing what it and the others are scored on."""
    offsets = channels.offsets_hz
    return changed(
        map_channels(channels, lambda x, _: x.clone()), offsets_hz=None if offsets is None else offsets.clone()
    )


def designs_together(
    scenario: Scenario, setups: Sequence[Setup], channels: Channels, trials: range, frames: range
) -> dict[str, Configuration]:
    """Those of deployments that `share_work`. Should that fail, each is called alone, so that the error can name it."""
    assert setups[0].built_in is not None
    made: Sequence[Configuration | None] = [None] * len(setups)
    if len(setups) > 1:
        with contextlib.suppress(IsacsimError), without_repeated_warnings():
            made = setups[0].built_in.designs(channels, [setup.believed[0] for setup in setups], scenario.objective)
    return {
        s.name: design(scenario, s, channels, None, trials, frames, config)
        for s, config in zip(setups, made, strict=True)
    }


@contextlib.contextmanager
def without_repeated_warnings() -> Iterator[None]:
    """Keep controllers from giving the warnings that a run has given."""
    token = in_a_run.set(True)
    try:
        yield
    finally:
        in_a_run.reset(token)


def design(
    scenario: Scenario,
    setup: Setup,
    channels: Channels,
    previous: Configuration | None,
    trials: range,
    frames: range,
    made: Configuration | None = None,
) -> Configuration:
    """Call the controller, unless its design is `made` already, and refuse a result that the hardware cannot take."""
    batch, device, architecture = channels.batch_shape, channels.dfbs_ris.device, setup.believed[0]

    def refuse(problem: str, trials: range = trials, frames: range = frames) -> ControllerError:
        return ControllerError(
            f"Deployment {setup.name!r}, {_span('trial', trials)}, {_span('frame', frames)}: {problem}"
        )

    @without_repeated_warnings()
    def call(channels: Channels, previous: Configuration | None, trials: range) -> object:
        if isinstance(setup.controller, Baseline):
            moment = _moment(scenario, trials, frames[0])
            return setup.controller.design_at(moment, channels, architecture, scenario.objective)
        optional: dict[str, object] = {"previous": previous} if _takes_previous(setup) else {}
        if asked := _asked_for(setup):
            moment = _moment(scenario, trials, frames[0])
            optional |= {name: getattr(moment, name) for name in asked}
        return setup.controller(channels, architecture, scenario.objective, **optional)

    try:
        config = made or call(channels, previous, trials)
    except Exception as together:
        if is_out_of_memory(together):
            raise
        error, failed = together, trials
        for row in range(len(trials)) if len(trials) > 1 else ():
            try:
                own = slice(row, row + 1)
                call(channels[own], None if previous is None else previous[own], trials[own])
            except Exception as alone:
                error, failed = alone, trials[row : row + 1]
                break
        raise refuse(f"the controller failed. {describe_failure(error)}", failed) from error
    if not isinstance(config, Configuration):
        raise refuse(f"the controller returned {type(config).__name__}, not an isacsim.Configuration.")
    try:
        if common_batch(channels, config := suited(channels, config)) != batch:
            raise refuse(f"the result has the batch shape {tuple(config.batch_shape)}, not {tuple(batch)}.")
    except InputError as error:
        raise refuse(str(error)) from error
    config = map_configuration(config, lambda x, axes: x.detach().to(device).expand(batch + x.shape[x.ndim - axes :]))
    if fault := first_fault(channels, architecture, config):
        row, column = divmod(fault[0], len(frames))
        raise refuse(f"{fault[1]}.", trials[row : row + 1], frames[column : column + 1])
    config = with_hardware(channels, architecture, config)
    # A user's controller may hand back the same storage on every call.
    return config if setup.built_in else map_configuration(config, lambda x, _: x.clone())


def _moment(scenario: Scenario, trials: range, frame: int) -> Moment:
    """Every deployment gets the same generators, which depend on the seed, the trial and the frame alone."""
    draws = Draws(scenario.seed, trials)
    return Moment(trials, frame, scenario.frames, [draws.own_stream(trial, "controller", frame) for trial in trials])


def _asked_for(setup: Setup) -> list[str]:
    """Only an argument with no default is filled in, since one with a default may be for something of the user's."""
    try:
        parameters = inspect.signature(setup.controller).parameters
    except ValueError:
        return []
    required = [p.name for p in list(parameters.values())[3:] if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    return [name for name in required if name in ("trials", "frame", "rngs")]


def _takes_previous(setup: Setup) -> bool:
    try:
        parameters = inspect.signature(setup.controller).parameters
    except ValueError:
        return True
    return "previous" in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())


def _span(what: str, numbers: range) -> str:
    return f"{what} {numbers[0]}" if len(numbers) == 1 else f"{what}s {numbers[0]} to {numbers[-1]}"
