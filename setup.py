"""The one thing that pyproject.toml cannot say: `scenarios/` ships inside the package, for `isacsim --new`."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["isacsim*"]), "isacsim.scenarios"],
    package_dir={"isacsim.scenarios": "scenarios"},
)
