"""What pyproject.toml cannot say: the scenarios and tutorials ship inside the package, for `isacsim --new`."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["isacsim*"]), "isacsim.scenarios", "isacsim.tutorials"],
    package_dir={"isacsim.scenarios": "scenarios", "isacsim.tutorials": "docs/tutorials"},
)
