"""`--designs`: the user's own designs as further deployments."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from isacsim.base.errors import InputError
from isacsim.engine.deployments import Deployment, default_deployments, diagonals
from isacsim.engine.scenario import source_of
from isacsim.files.designs import GivenDesigns
from isacsim.study.sweep import Study


def with_designs(study: Study, arguments: Sequence[str]) -> Study:
    """Each is FILE or NAME=FILE. The designs are for the scene's own surface, or for a D-RIS if they are diagonal."""
    if not arguments:
        return study
    if len(study.scenarios) > 1:
        raise InputError(f"--designs takes one point of a sweep: fix {', '.join(study.axes)} with --set.")
    (scenario,) = study.scenarios
    own = source_of(scenario).site
    deployments = dict(scenario.deployments or default_deployments(own))
    for argument in arguments:
        is_named = "=" in argument and not Path(argument).exists()
        name, path = argument.split("=", 1) if is_named else (Path(argument).stem, argument)
        if name in deployments:
            raise InputError(f"There is a deployment {name!r} already: give --designs NAME=FILE with another name.")
        designs = GivenDesigns(path)
        deployments[name] = Deployment(designs, architecture=diagonals(own) if designs.is_diagonal else None)
    return replace(study, scenarios=[replace(scenario, deployments=deployments)])
