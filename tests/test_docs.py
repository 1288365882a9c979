import ast
import re
import runpy

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

import isacsim
from isacsim.cli import main
from tests.scenes import ROOT
from tests.tools import need_sionna

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIALS = [page for page in PAGES if page.parent.name == "tutorials"]

# What the text of each says of its own table.
TUTORIAL_CLAIMS = {
    "first_scene": lambda table: (
        table.detection_probability["no RIS"] < 0.01
        and table.detection_probability.iloc[1:].min() > 0.99
        and table.outage.iloc[1:].max() == 0
        and table.snr_r_gain_db["BD-RIS"] > 0
    ),
    "paper_figure": lambda table: table.sum_rate_bps_hz.loc[30].is_monotonic_increasing,
    "own_algorithm": lambda table: table.snr_c_gain_db["random phases"] < table.snr_c_gain_db["mine"] < 0,
    "own_channels": lambda table: table.objective_db.is_monotonic_increasing,
    "real_hardware": lambda table: (
        [table.objective_db.loc[w].idxmax() for w in (0, 0.012)] == ["BD-RIS", "groups of 4"]
    ),
}


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page not in TUTORIALS], ids=lambda page: page.name
)
def test_every_python_example_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in examples(page):
        if "RayTraced" in example:
            need_sionna()
        exec(compile(example, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_a_tutorial_is_written_as_a_program_that_ends_in_its_picture(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["--new", page.stem]) == 0
    assert f"python {page.stem}.py" in capsys.readouterr().out
    program = tmp_path / f"{page.stem}.py"
    assert [ast.dump(node) for node in ast.parse(program.read_text()).body[1:]] == [
        ast.dump(node) for node in ast.parse("\n".join(examples(page))).body
    ]
    result = runpy.run_path(str(program), run_name="__main__")["result"]
    assert (tmp_path / f"{page.stem}.png").stat().st_size > 10_000
    assert TUTORIAL_CLAIMS[page.stem](isacsim.summary(result))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_notebook_goes_from_a_scene_to_a_figure(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "docs/first_figure.ipynb", 4)
    kernel = AsyncKernelManager(ip="127.0.0.1")
    NotebookClient(notebook, kernel, resources={"metadata": {"path": tmp_path}}).execute(cleanup_kc=True)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in data for data in shown) == 3
    assert any("BD-RIS" in data.get("text/html", "") for data in shown)
    assert (tmp_path / "fairness.pdf").read_bytes().startswith(b"%PDF")
