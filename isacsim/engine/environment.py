"""A scenario as an environment for reinforcement learning."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from isacsim.base import checks
from isacsim.base.errors import InputError, missing_extra
from isacsim.base.numerics import TINY
from isacsim.channel.channels import Channels, concatenated
from isacsim.channel.draws import Draws
from isacsim.channel.knowledge import Knowledge
from isacsim.control.baselines import best_precoder
from isacsim.control.hardware import check_for_amplifiers
from isacsim.engine.agents import LARGEST_OBSERVED, Actions, Observations, PolicyController, Predictions
from isacsim.engine.deployments import Deployment, bare, check_controller
from isacsim.engine.pilots import estimates, overhead
from isacsim.engine.scenario import Scenario, setup_of, source_of
from isacsim.engine.sources import runs
from isacsim.engine.validity import Notices
from isacsim.metrics.configuration import unit_precoder
from isacsim.metrics.functions import Sizes
from isacsim.metrics.links import Links
from isacsim.metrics.outcome import outcome_on
from isacsim.surface.architectures import Architecture
from isacsim.surface.settings import Settings

try:
    import gymnasium
    from gymnasium import Env
except ImportError:
    # The name must load without the extra, or `from isacsim import *` would fail.
    gymnasium, Env = None, object  # type: ignore[assignment, misc]

_CPU = torch.device("cpu")
# Entries of the channels that are drawn at once.
_ENTRIES_AT_ONCE = 2**20
# The scales of the observations are taken from so many trials, at so many frames of each.
_EXAMPLES = 8


class _Step(NamedTuple):
    """One update: what the agent knows, and the true links of the frames for which its action is held."""

    frame: int
    observation: NDArray[np.float32]
    estimate: Channels
    links: Links


class Environment(Env):
    """A `gymnasium.Env` in which an agent sets a surface. It needs the extra [rl].

    An episode is one of the scenario's trials, and a step is a frame. The observation is the channel estimate, the
    action has an entry from -1 to 1 for each tunable component, and the reward is the objective on the true channels.

    Args:
        deployment: Whose surface and knowledge it has: a name in the scenario, or another deployment. By default, the
            scene's own surface.
        precoder: "optimal" is the best for the agent's surface. With "action", the agent sets it too, at full power.
        reward_db: Whether to give an SNR or an SINR in dB, from which agents learn better.

    Examples:
        >>> from isacsim import BDRIS, DFBS, Diagonal, Environment, Scenario, Scene, Users
        >>> ris = BDRIS(position=(15, 15, 5), shape=(4, 4), look_at=(15, 0, 5))
        >>> scene = Scene(3.5e9, DFBS((0, 0, 8)), ris, Users([(25, 2, 1.5)]))
        >>> environment = Environment(Scenario(scene, frames=8, trials=100), Diagonal(), reward_db=True)
        >>> observation, info = environment.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = environment.step(environment.action_space.sample())
    """

    def __init__(
        self,
        scenario: Scenario,
        deployment: str | Deployment | Architecture | None = None,
        *,
        precoder: str = "optimal",
        reward_db: bool = False,
    ) -> None:
        if gymnasium is None:
            raise missing_extra("isacsim.Environment", "rl")
        self._setup = setup = setup_of(scenario, deployment)
        self._scenario, self._source, objective = scenario, source_of(scenario), scenario.objective
        self._reward_db, layout = checks.flag("Environment reward_db", reward_db), self._source.layout
        sets_precoder = checks.option("Environment precoder", precoder, ("optimal", "action")) == "action"
        if setup.knowledge.tracker or setup.knowledge.ideal_hardware:
            raise InputError("An Environment takes no tracker and no ideal_hardware: its agent sets the true hardware.")
        if self._reward_db and objective.units != "1":
            raise InputError(f"reward_db is for an SNR or an SINR, and not for {objective.in_words}: leave it out.")
        if not (setup.elements or sets_precoder):
            raise InputError("With no surface, the agent has nothing to set: give precoder='action'.")
        streams = objective.columns(layout.user_rows)
        objective.check(Sizes.of(layout, streams, setup.surface.is_wideband), _CPU)
        if setup.is_active:
            check_for_amplifiers(objective, layout, setup.surface.is_wideband, _CPU)
        Notices([scenario])

        settings = Settings(setup.architecture, setup.elements, setup.surface.carrier_hz)
        self._actions = Actions(settings, layout.antennas, streams * sets_precoder)
        frames = np.unique(np.linspace(0, scenario.frames - 1, _EXAMPLES).round().astype(int))
        examples = concatenated([self._drawn(trial, frames)[1] for trial in range(min(scenario.trials, _EXAMPLES))])
        self._observations = Observations.suiting(examples)
        observed = self._observations.of(examples[:1]).shape[1:]
        self.observation_space = gymnasium.spaces.Box(-LARGEST_OBSERVED, LARGEST_OBSERVED, observed, np.float32)
        self.action_space = gymnasium.spaces.Box(-1, 1, (self._actions.size,), np.float32)
        self._overhead = overhead(self._source, setup)
        self._trial, self._steps = 0, list[_Step]()
        self._runs: list[range] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Start one of the scenario's trials at random, or the one in `options={"trial": n}`."""
        super().reset(seed=seed)
        scenario, every = self._scenario, self._setup.knowledge.update_every
        trial = (options or {}).get("trial", self.np_random.integers(scenario.trials))
        self._trial = checks.count("The trial", trial, scenario.trials - 1, low=0)
        updates_at_once = max(1, _ENTRIES_AT_ONCE // (every * math.prod(self.observation_space.shape or ())))
        self._runs = list(runs(range(scenario.frames), every * updates_at_once))[::-1]
        self._steps = list(self._steps_in(self._runs.pop()))[::-1]
        return self._steps[-1].observation.copy(), {"trial": self._trial, "frame": 0}

    def step(self, action: Any) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        """Under `Knowledge(update_every=n)`, the action is held for n frames, and the reward is their mean."""
        if not self._steps:
            raise InputError("No episode is under way: call reset first.")
        setting, precoder = self._actions.decoded(action)
        now, objective = self._steps.pop(), self._scenario.objective
        if precoder is None:
            scattering = self._actions.settings.scattering(setting)
            precoder = unit_precoder(now.estimate, best_precoder(now.estimate, scattering, objective))
        with torch.inference_mode():
            effective, precoder = self._actions.applied(setting, precoder, now.links)
            found = outcome_on(now.links.layout, effective, precoder, now.links.scales, overhead=self._overhead)
            values = objective.of(found).numpy()
            info: dict[str, Any] = {"trial": self._trial, "frame": now.frame}
            if objective.floor_alone is not None:
                info["floor_met"] = bool(objective.floor_met(replace(found, overhead=0)).all())
        reward = float(np.mean(10 * np.log10(values + TINY) if self._reward_db else values))

        if self._runs and not self._steps:
            self._steps = list(self._steps_in(self._runs.pop()))[::-1]
        return (self._steps or [now])[-1].observation.copy(), reward, not self._steps, False, info

    def deployment(self, policy: Any) -> Deployment:
        """A trained policy, to run beside others in any scenario of the same sizes.

        Args:
            policy: A function from an observation to an action, or a model with `predict`, as in Stable-Baselines3.
        """
        policy, setup = Predictions(policy) if hasattr(policy, "predict") else policy, self._setup
        check_controller("The policy", policy)
        controller = PolicyController(policy, self._observations, self._actions)
        if not setup.elements:
            return Deployment(controller, knowledge=setup.knowledge, has_surface=False)
        is_own = setup.site == bare(self._source.site)
        return Deployment(controller, None if is_own else setup.site, setup.architecture, setup.knowledge)

    def _drawn(self, trial: int, frames: NDArray[np.int64], every: int = 1) -> tuple[Channels, Channels]:
        """The true channels in these frames, and the estimates in every so many of them."""
        setup, draws = self._setup, Draws(self._scenario.seed, range(trial, trial + 1))
        truth = seen = self._source.channels(setup.site, draws, frames, _CPU)
        if setup.knowledge != Knowledge():
            seen = estimates(self._source, setup, draws, frames[::every], _CPU)
        return setup.own(truth[0]), setup.own(seen[0])

    def _steps_in(self, frames: range) -> Iterator[_Step]:
        every = self._setup.knowledge.update_every
        truth, seen = self._drawn(self._trial, np.asarray(frames), every)
        for update, observation in enumerate(self._observations.of(seen)):
            held = truth[update] if every == 1 else truth[update * every : (update + 1) * every]
            yield _Step(frames[update * every], observation, seen[update], Links.of(held, has_angles=True))
