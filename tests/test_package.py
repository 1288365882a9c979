import tomllib

import isacsim
from isacsim.base.errors import missing_extra
from tests.scenes import ROOT


def test_every_public_name_loads_and_is_documented():
    docs = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    for name in isacsim.__all__:
        assert getattr(isacsim, name) is not None
        assert name in docs


def test_the_tests_mirror_the_folders():
    def folders(root):
        return {path.parent.name for path in (ROOT / root).glob("*/__init__.py")}

    assert folders("tests") == folders("isacsim")


def test_the_hint_for_a_missing_extra_installs_what_the_project_declares_and_needs_no_checkout():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    for extra in ("cluster", "raytrace", "benchmarks"):
        (requirement,) = declared[extra]
        assert str(missing_extra("This", extra)).endswith(f'run pip install "{requirement}"')
