"""What is compared: a surface, its controller, and what that knows."""

import numbers
import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

from isacsim.base import checks, limits
from isacsim.base.errors import InputError
from isacsim.channel.channels import Channels, changed, without_surface
from isacsim.channel.knowledge import Knowledge
from isacsim.control.controller import BuiltInController, Controller
from isacsim.control.hardware import Surface
from isacsim.engine.sources import ChannelSource
from isacsim.engine.variables import Silence
from isacsim.scene.nodes import BDRIS, Site, checked_surfaces, site_of
from isacsim.surface.architectures import Architecture, Diagonal, FullyConnected
from isacsim.surface.pilot_patterns import pilot_hardware
from isacsim.surface.power_model import PowerModel
from isacsim.surface.several import Architectures, arranged, checked_architectures


def check_controller(name: str, controller: object) -> None:
    """Refuse what cannot be called as a controller."""
    if isinstance(controller, type):
        raise InputError(f"{name} is the class {controller.__name__}: call it, as in {controller.__name__}().")
    if not callable(controller):
        raise InputError(f"{name} must be callable, such as Alternating(), not {controller!r}.")


@dataclass(frozen=True)
class Deployment:
    """One competitor in a `Scenario`: a surface and its controller. Whatever is left out is the scenario's.

    Args:
        controller: Any callable (channels, architecture, objective, previous=None) that returns a Configuration. If it
            also has the arguments `trials`, `frame` or `rngs`, with no defaults, a run fills them in.
        ris: Another surface in place of the scene's, or a list of surfaces that are designed together.
        architecture: Another architecture for that surface. For several, give one for all, or a list.
        knowledge: What its controller knows of the channels.
        has_surface: False is no RIS, for when that needs a controller or knowledge of its own.

    Examples:
        >>> from isacsim import Deployment, Diagonal, RandomSurface
        >>> deployments = {"D-RIS": Diagonal(), "random": Deployment(RandomSurface(), architecture=Diagonal())}
    """

    controller: Controller | None = None
    ris: BDRIS | Sequence[BDRIS] | None = None
    architecture: Architectures | None = None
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
            checks.store(self, ris=checked_surfaces("Deployment ris", self.ris))
        if self.architecture is not None:
            checks.store(self, architecture=checked_architectures("Deployment architecture", self.architecture))


@dataclass(frozen=True)
class Setup:
    """A deployment with every default filled in.

    Attributes:
        site: The surfaces whose channels it sees. Their architectures are left out, so that deployments share channels.
            It is None for the user's own channels.
        elements: The ports of all of them, and zero for no surface.
        surface: What its true channels are like.
        power_w: What it may radiate: the DFBS's budget, or what its hardware leaves of a total.
        silence: Why it sends nothing, if it cannot.
    """

    name: str
    site: Site | None
    elements: int
    architecture: Architecture
    controller: Controller
    knowledge: Knowledge
    surface: Surface
    power_w: float
    silence: Silence = Silence.NONE

    @property
    def is_passive(self) -> bool:
        return self.architecture.largest_gain(self.elements) == 1

    @property
    def is_active(self) -> bool:
        """Whether it has amplifiers, whose noise and power are counted. The paper's alphabet can gain without."""
        return self.architecture.amplifiers(self.elements) > 0

    def own(self, channels: Channels) -> Channels:
        """Those of its site, as it has them: with its own budget, and with no surface if it has none."""
        channels = channels if self.elements else without_surface(channels)
        return channels if channels.power_w == self.power_w else changed(channels, power_w=self.power_w)

    @property
    def is_batched(self) -> bool:
        """Whether its frames can be designed at once, and in any order."""
        return self.built_in is not None and self.knowledge.tracker is None and not self.silence

    @property
    def believed(self) -> tuple[Architecture, Surface]:
        """The hardware that its controller designs for."""
        if not self.knowledge.ideal_hardware:
            return self.architecture, self.surface
        return self.architecture.ideal, self.surface._replace(is_coupled=bool(self.surface.surface_ports))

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
        if isinstance(deployment, list | tuple):
            is_of_architectures = bool(deployment) and isinstance(deployment[0], Architecture)
            deployment = Deployment(architecture=deployment) if is_of_architectures else Deployment(ris=deployment)
        if deployment is not None:
            example = "Deployment(controller)" if callable(deployment) else "None, Diagonal() or Deployment(...)"
            checks.instance(f"Deployment {name!r}", deployment, (Deployment, Architecture, BDRIS), example)
        found[name] = Deployment(ris=deployment) if isinstance(deployment, BDRIS) else deployment
    return found


def diagonals(site: Site | None) -> list[Diagonal]:
    """For each surface, the diagonal architecture with the same components."""
    return [Diagonal(component=ris.architecture.component) for ris in site] if site else [Diagonal()]


def default_deployments(own: Site | None) -> dict[str, Deployment | Architecture | None]:
    """No RIS, a passive D-RIS in the place of each surface, and the scene's own or else a fully connected surface."""
    passive = [Diagonal() if each.amplifiers(1) else each for each in diagonals(own)]
    deployments: dict[str, Deployment | Architecture | None] = {"no RIS": None}
    deployments["D-RIS"] = Deployment(architecture=passive) if len(passive) > 1 else passive[0]
    if own and [ris.architecture for ris in own] == passive:
        return deployments
    return deployments | {"BD-RIS" if passive == diagonals(own) else "active RIS": Deployment()}


def resolve(
    deployments: Mapping[str, Deployment | Architecture | None] | None,
    source: ChannelSource,
    controller: Controller,
    knowledge: Knowledge,
    power: PowerModel | None,
) -> list[Setup]:
    """The deployments in order, with the scenario's surfaces, controller and knowledge where they name none."""
    found = []
    for name, given in (deployments or default_deployments(source.site)).items():
        deployment = (
            given if isinstance(given, Deployment) else Deployment(architecture=given, has_surface=given is not None)
        )
        try:
            site, surface, architecture = _hardware(deployment, source)
        except InputError as error:
            raise InputError(f"Deployment {name!r}: {error}") from error
        budget_w = power and power.budget_w(architecture, surface.elements)
        found.append(
            Setup(
                name,
                site,
                surface.elements,
                architecture,
                controller if deployment.controller is None else deployment.controller,
                deployment.knowledge or knowledge,
                surface,
                budget_w or source.power_w,
                Silence.NO_POWER if budget_w == 0 else Silence.NONE,
            )
        )
    return found


def bare(site: Site | None, **changes: None) -> Site | None:
    """As a `Setup` has it, without its architectures."""
    return site and tuple(replace(ris, architecture=Diagonal(), **changes) for ris in site)  # type: ignore[arg-type]


def _hardware(deployment: Deployment, source: ChannelSource) -> tuple[Site | None, Surface, Architecture]:
    if deployment.ris and source.site is None:
        raise InputError("ris= needs a Scene, since Channels are those of their own surfaces.")
    surfaces = site_of(deployment.ris) if deployment.ris else source.site
    # Coupled elements scatter whatever their loads, so no surface means links without them.
    site = bare(surfaces) if deployment.has_surface else bare(surfaces, element=None)
    surface = source.surface(site)
    if not deployment.has_surface:
        return site, surface._replace(elements=0, is_coupled=False, surface_ports=()), Diagonal()
    own: Architectures = [ris.architecture for ris in surfaces] if surfaces else FullyConnected()
    return site, surface, arranged(deployment.architecture or own, surface.surface_ports)
