"""Designs that were made elsewhere, such as in MATLAB, to be scored beside isacsim's own."""

import contextlib
import math
import os
from collections.abc import Mapping
from dataclasses import InitVar, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.base.tensors import as_complex
from isacsim.channel.channels import Channels
from isacsim.control.baselines import Baseline, Extent, Moment, best_precoder
from isacsim.control.hardware import Surface
from isacsim.control.objectives.objective import Objective
from isacsim.control.verify import first_fault, with_hardware
from isacsim.files.channels.formats.touchstone import touchstone_format
from isacsim.files.channels.variable_paths import listing, show_shape
from isacsim.files.channels.workspace import Workspace, blamed_on
from isacsim.metrics.configuration import Configuration
from isacsim.surface.architectures import Architecture

_FIELDS = ("scattering", "precoder")


@dataclass(frozen=True, eq=False)
class GivenDesigns(Baseline):
    """A controller that gives back your own designs, one for each trial and frame.

    A list of designs fills one trial after another, as an export does. A file may be in any format that
    `read_channels` reads. In MATLAB's and Octave's, the matrix's two axes come first, and then any subcarriers.

    Args:
        scattering: Phi, [trials, frames, elements, elements] or [designs, elements, elements]; or a file that holds
            it as `scattering`, or as its only array.
        precoder: P in sqrt(W), with the same leading axes, then any subcarriers, then [antennas, streams]; or a file.
            By default it is the `precoder` in the surface's file, or else the best one for each surface.
        variables: Other names in the files, as in {"scattering": "Theta"}. A precoder of None is left out.

    Examples:
        >>> import numpy as np
        >>> from isacsim import Channels, Deployment, Diagonal, GivenDesigns, Scenario, simulate
        >>> channels = Channels(dfbs_ris=[[1e-3], [1e-3]], ris_users=[[1e-3, 1e-3j]])
        >>> mine = Deployment(GivenDesigns(np.diag([1, -1j])[None]), architecture=Diagonal())  # one design
        >>> round(simulate(Scenario(channels, {"mine": mine})).snr_c.item(), 2)
        40.0
    """

    scattering: Any
    precoder: Any = None
    variables: InitVar[Mapping[str, str | None] | None] = None

    uses_estimate = False

    def __post_init__(self, variables: Mapping[str, str | None] | None) -> None:
        names = variables or {}
        checks.instance("GivenDesigns variables", names, Mapping, '{"scattering": "Theta"}')
        for field, name in names.items():
            checks.option("Each key of GivenDesigns variables", field, _FIELDS)
            if name is not None or field == "scattering":
                checks.instance(f"The variable for {field}", name, str, "'Theta'")
        scattering, precoder = self.scattering, self.precoder
        if isinstance(path := scattering, str | os.PathLike):
            scattering = _read(Path(path), "scattering", names.get("scattering"))
            if precoder is None and names.get("precoder", "") is not None:
                precoder = _read(Path(path), "precoder", names.get("precoder"), scattering.ndim, is_optional=True)
        scattering = as_complex("GivenDesigns scattering", scattering, torch.device("cpu")).detach()
        if isinstance(precoder, str | os.PathLike):
            precoder = _read(Path(precoder), "precoder", names.get("precoder"), scattering.ndim)
        if precoder is not None:
            precoder = as_complex("GivenDesigns precoder", precoder, torch.device("cpu")).detach()
        if not 2 <= scattering.ndim <= 4 or scattering.shape[-1] != scattering.shape[-2]:
            raise InputError(
                f"GivenDesigns scattering is {show_shape(tuple(scattering.shape))}: give a square matrix for each "
                "trial and frame. For a diagonal surface, put its coefficients on the diagonal."
            )
        checks.store(self, scattering=scattering, precoder=precoder)

    @property
    def is_diagonal(self) -> bool:
        return int(self.scattering.count_nonzero()) == int(self.scattering.diagonal(0, -2, -1).count_nonzero())

    def check(self, architecture: Architecture, surface: Surface, objective: Objective, extent: Extent) -> None:
        (*batch, _, elements), trials, frames = self.scattering.shape, extent.trials, extent.frames
        if elements != surface.elements:
            raise InputError(f"The given designs are for {elements} elements, but the surface has {surface.elements}.")
        if math.prod(batch) != trials * frames or (len(batch) == 2 and batch != [trials, frames]):
            raise InputError(
                f"There are {show_shape(tuple(batch) or (1,))} given designs, but the run has {trials} trials of "
                f"{frames} frames: give one design for each."
            )
        if self.precoder is None:
            objective.check(extent.sizes, torch.device("cpu"))
            return
        shape, antennas = tuple(self.precoder.shape), extent.sizes.antennas
        bands = [(), (extent.subcarriers,)][: 1 + surface.is_wideband]
        if shape[:-1] not in [(*batch, *band, antennas) for band in bands] or not shape[-1]:
            raise InputError(
                f"The given precoder is {show_shape(shape)}, with the designs first. It must be "
                f"{show_shape((*batch, *bands[-1], antennas))} x streams, for a DFBS of {antennas} antennas."
            )

    def design_at(
        self, moment: Moment, channels: Channels, architecture: Architecture, objective: Objective
    ) -> Configuration:
        batch_axes, index = self.scattering.ndim - 2, [trial * moment.frames + moment.frame for trial in moment.trials]

        def picked(values: Tensor) -> Tensor:
            return values[None].flatten(0, batch_axes)[index].to(channels.dfbs_ris.device)

        if self.precoder is not None:
            per_subcarrier = self.precoder.ndim > self.scattering.ndim
            return Configuration(picked(self.scattering), picked(self.precoder), per_subcarrier=per_subcarrier)
        silent = Configuration(picked(self.scattering), channels.dfbs_ris.new_zeros(channels.antennas, 1))
        if first_fault(channels, architecture, silent):
            # The run refuses it, with its trial and frame.
            return silent
        return best_precoder(channels, with_hardware(channels, architecture, silent), objective)


def _read(path: Path, field: str, name: str | None, surface_axes: int = 4, is_optional: bool = False) -> Any:
    """With the designs first. An array with more axes than the surfaces have has subcarriers."""
    with contextlib.ExitStack() as stack:
        workspace = Workspace([path], stack, touchstone_format(None, None, {}))
        with blamed_on(str(path)):
            if name is None and field not in workspace.entries:
                if is_optional:
                    return None
                if len(workspace.entries) != 1:
                    raise InputError(
                        f"there is no variable {field}: save one, or name another. {listing(workspace.entries)}"
                    )
                (name,) = workspace.entries
            stored = workspace.read(name or field, False)
    values = stored.values
    if values.ndim > 2 and (stored.format.is_matlab or stored.cells):
        values = np.moveaxis(values, (0, 1), (-2, -1))
        values = np.moveaxis(values, 0, -3) if values.ndim > surface_axes else values
    return values.swapaxes(-1, -2) if stored.is_transposed and values.ndim > 1 else values
