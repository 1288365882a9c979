import ast

import isacsim
from tests.scenes import ROOT

LAYERS = ["surface", "scene", "channel", "metrics", "control", "engine", "report"]


def test_imports_run_one_way():
    for rank, layer in enumerate(LAYERS):
        for path in (ROOT / "isacsim" / layer).glob("*.py"):
            modules = [n.module for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)]
            used = {module.split(".")[1] for module in modules if module.startswith("isacsim.")}
            assert not used & {*LAYERS[rank + 1 :], "cli", "commands"}, path


def test_every_public_name_loads_and_is_documented():
    docs = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    for name in isacsim.__all__:
        assert getattr(isacsim, name) is not None
        assert name in docs
