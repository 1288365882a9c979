"""What is compared: a surface, its controller, and what that knows."""

import numbers
import unicodedata
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

from isacsim.base import checks, limits
from isacsim.base.errors import InputError
from isacsim.channel.knowledge import Knowledge
from isacsim.control.controller import BuiltInController, Controller, Surface
from isacsim.engine.sources import ChannelSource
from isacsim.scene.nodes import BDRIS
from isacsim.surface.architectures import Architecture, Diagonal, FullyConnected
from isacsim.surface.pilot_patterns import pilot_hardware


def check_controller(name: str, controller: object) -> None:
    """Refuse what cannot be called as a controller."""
    if isinstance(controller, type):
        raise InputError(f"{name} is the class {controller.__name__}: call it, as in {controller.__name__}().")
    if not callable(controller):
        raise InputError(f"{name} must be callable, such as Alternating(), not {controller!r}.")


@dataclass(frozen=True)
class Deployment:
    """A surface and its controller. Whatever is left out is the scenario's.

    Args:
        controller: Any callable (channels, architecture, objective, previous=None) that returns a Configuration. If it
            also has the arguments `trials`, `frame` or `rngs`, with no defaults, a run fills them in.
        ris: Another surface in place of the scene's.
        architecture: Another architecture for that surface.
        knowledge: What its controller knows of the channels.
        has_surface: False is no RIS, for when that needs a controller or knowledge of its own.
    """

    controller: Controller | None = None
    ris: BDRIS | None = None
    architecture: Architecture | None = None
    knowledge: Knowledge | None = None
    has_surface: bool = True

    def __post_init__(self) -> None:
        checks.store(self, has_surface=checks.flag("Deployment has_surface", self.has_surface))
        if not self.has_surface and (self.ris or self.architecture):
            raise InputError("Deployment has_surface is False, so it takes no ris and no architecture.")
        if self.knowledge is not None:
            checks.instance("Deployment knowledge", self.knowledge, Knowledge, "Knowledge(nmse_db=-20)")
        if self.controller is not None:
            check_controller("Deployment controller", self.controller)
        if self.ris is not None:
            checks.instance("Deployment ris", self.ris, BDRIS, "BDRIS(...)")
        if self.architecture is not None:
            checks.instance("Deployment architecture", self.architecture, Architecture, "Diagonal()")


@dataclass(frozen=True)
class Setup:
    """A deployment with every default filled in.

    Attributes:
        site: The surface whose channels it sees. Its architecture is left out, so that deployments share channels.
            It is None for the user's own channels.
        elements: Zero for no surface.
        surface: What its true channels are like.
    """

    name: str
    site: BDRIS | None
    elements: int
    architecture: Architecture
    controller: Controller
    knowledge: Knowledge
    surface: Surface

    @property
    def is_batched(self) -> bool:
        """Whether its frames can be designed at once, and in any order."""
        return self.built_in is not None and self.knowledge.tracker is None

    @property
    def believed(self) -> tuple[Architecture, Surface]:
        """The hardware that its controller designs for."""
        if not self.knowledge.ideal_hardware:
            return self.architecture, self.surface
        return self.architecture.ideal, self.surface._replace(is_coupled=False)

    @property
    def pilot_hardware(self) -> Architecture:
        return pilot_hardware(self.architecture, self.elements)

    @property
    def view(self) -> Hashable:
        """What its estimates depend on. Pilots pass through the surface, so with those the hardware counts too."""
        sounded = (self.elements, self.pilot_hardware) if self.knowledge.pilots else None
        return self.site, self.knowledge.of_links, sounded

    @property
    def built_in(self) -> BuiltInController | None:
        """Its controller, unless that is the user's own, which is called frame by frame and trusted with nothing."""
        return self.controller if isinstance(self.controller, BuiltInController) else None


def checked_deployments(deployments: object) -> dict[str, Deployment | Architecture | None]:
    """A validated copy of a scenario's deployments."""
    named: Mapping = checks.instance("Scenario deployments", deployments, Mapping, '{"D-RIS": Diagonal()}')
    checks.count("The number of deployments", len(named), limits.DEPLOYMENTS)
    found: dict[str, Deployment | Architecture | None] = {}
    for key, deployment in named.items():
        name = f"{key:.12g}" if isinstance(key, numbers.Real) and not isinstance(key, bool) else key
        if not isinstance(name, str) or not name.strip() or any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
            raise InputError(f"A deployment's name must be one line of text, not {name!r}.")
        if name in found:
            raise InputError(f"Two deployments are named {name!r}: rename one.")
        if deployment is not None:
            example = "Deployment(controller)" if callable(deployment) else "None, Diagonal() or Deployment(...)"
            checks.instance(f"Deployment {name!r}", deployment, (Deployment, Architecture, BDRIS), example)
        found[name] = Deployment(ris=deployment) if isinstance(deployment, BDRIS) else deployment
    return found


def default_deployments(own: BDRIS | None) -> dict[str, Deployment | Architecture | None]:
    """No RIS, a D-RIS, and the scene's own surface or else a fully connected one."""
    diagonal = Diagonal(component=own.architecture.component if own else None)
    deployments: dict[str, Deployment | Architecture | None] = {"no RIS": None, "D-RIS": diagonal}
    return deployments if own and own.architecture == diagonal else deployments | {"BD-RIS": Deployment()}


def resolve(
    deployments: Mapping[str, Deployment | Architecture | None] | None,
    source: ChannelSource,
    controller: Controller,
    knowledge: Knowledge,
) -> list[Setup]:
    """The deployments in order, with the scenario's surface, controller and knowledge where they name none."""
    own = source.ris
    found = []
    for name, given in (deployments or default_deployments(own)).items():
        deployment = (
            given if isinstance(given, Deployment) else Deployment(architecture=given, has_surface=given is not None)
        )
        if deployment.ris and own is None:
            raise InputError(f"Deployment {name!r}: ris= needs a Scene, since Channels are those of one surface.")
        ris = deployment.ris or own
        # Coupled elements scatter whatever their loads, so no surface means links without them.
        site = ris and replace(ris, architecture=Diagonal(), element=ris.element if deployment.has_surface else None)
        surface = source.surface(site)
        surface = surface if deployment.has_surface else surface._replace(elements=0, is_coupled=False)
        found.append(
            Setup(
                name,
                site,
                surface.elements,
                (deployment.architecture or (ris.architecture if ris else FullyConnected()))
                if deployment.has_surface
                else Diagonal(),
                controller if deployment.controller is None else deployment.controller,
                deployment.knowledge or knowledge,
                surface,
            )
        )
    return found
