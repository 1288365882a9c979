"""MkDocs hooks: the files outside docs/, the API reference, and formulas as MathML, which needs no script."""

import ast
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
OUTSIDE = {"index.md": "README.md", "CHANGELOG.md": "CHANGELOG.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}
# An Outcome is made by `outcome`, and its fields are for isacsim's own use.
OPTIONS = {
    "outcome": """
    options:
      merge_init_into_class: false
      filters: ["!^_", "!^(effective|unit_precoder|scales|unscaled_.*|least_sinr|duty|received|receivers|angles)$"]"""
}

INTRODUCTION = """Import each of these names from `isacsim` itself. [Notation and terms](notation.md) has the symbols.
A unit is part of an argument's name, as in `power_dbm`. Other lengths are in metres, and other speeds in metres per
second. In a shape, `...` stands for any leading batch axes."""


def reference():
    imports = ast.parse((ROOT / "isacsim/__init__.pyi").read_text()).body
    names = sorted((node.names[0].name.lower(), f"isacsim.{node.module}.{node.names[0].name}") for node in imports)
    entries = [f"::: {path}{OPTIONS.get(name, '')}" for name, path in names if not name.startswith("_")]
    return "\n\n".join(["# API reference", INTRODUCTION, *entries])


def on_files(files, config):
    for name, source in OUTSIDE.items():
        files.append(File.generated(config, name, content=(ROOT / source).read_text().replace("](docs/", "](")))
    for path in (*ROOT.glob("results/reference/*.png"), *ROOT.glob("scenarios/*.py")):
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    files.append(File.generated(config, "reference.md", content=reference()))
    return files


def on_page_markdown(markdown, page, **_):
    """Formulas are written as GitHub renders them: in a math fence, or inline between $` and `$."""
    markdown = re.sub(
        r"```math\n(.*?)\n```", lambda m: f"<p>{convert(m[1], display='block')}</p>", markdown, flags=re.S
    )
    markdown = re.sub(r"\$`(.+?)`\$", lambda m: convert(m[1]), markdown)
    # What lies above docs/ in a checkout is at the top of the site.
    return markdown if "/" in page.file.src_uri else markdown.replace("](../", "](")
