import isacsim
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
