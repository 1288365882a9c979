"""Prints pip constraints that pin each dependency of isacsim, and of its users' extras, to its stated floor."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = [needs for name, needs in project["optional-dependencies"].items() if name not in ("dev", "docs")]
for requirement in (each for needs in (project["dependencies"], *extras) for each in needs):
    print("{}=={}".format(*re.match(r"([\w-]+)(?:\[.*\])?[>=]=([\d.]+)", requirement).groups()))
