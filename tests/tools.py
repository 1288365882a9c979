"""Outside programs that some tests need. Without one they skip, but in CI they fail."""

import contextlib
import os
import shutil
import subprocess

import pytest


def missing(reason):
    (pytest.fail if os.environ.get("ISACSIM_REQUIRE_TOOLS") else pytest.skip)(reason)


def need_sionna():
    from isacsim import InputError
    from isacsim.channel.sionna_rt import sionna

    try:
        return sionna()
    except InputError as error:
        missing(str(error))


def octave(script, folder):
    """What GNU Octave prints as it runs a script in a folder."""
    if not shutil.which("octave-cli"):
        missing("GNU Octave is not installed")
    done = subprocess.run(["octave-cli", "--norc", "--eval", script], cwd=folder, capture_output=True, text=True)
    if "package netcdf is not installed" in done.stderr:
        missing("Octave's netcdf package is not installed")
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextlib.contextmanager
def chromium_page(path, width=1280):
    """A file open in Chromium, with the errors and the requests that it has caused so far."""
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        missing("Chromium is not installed")
    # It is driven through a pipe, resolves no name, and draws 3D without a GPU.
    flags = ["--host-resolver-rules=MAP * ~NOTFOUND", "--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
    with (
        sync_playwright() as driver,
        contextlib.closing(driver.chromium.launch(executable_path=program, args=flags)) as browser,
    ):
        page, errors, requests = browser.new_page(viewport={"width": width, "height": 800}, offline=True), [], []
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.set_default_timeout(120_000)
        page.goto(path.resolve().as_uri())
        yield page, errors, requests


def latex_pdf(table, folder):
    """A table compiled in a column as wide as IEEE's: the text of the PDF, and the log."""
    from pypdf import PdfReader

    if not shutil.which("pdflatex"):
        missing("LaTeX is not installed")
    opening = r"\documentclass{article}\setlength{\textwidth}{3.5in}\setlength{\textheight}{9.25in}\begin{document}"
    (folder / "paper.tex").write_text(f"{opening}\n{table}\\end{{document}}\n", encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    return "\n".join(page.extract_text() for page in PdfReader(folder / "paper.pdf").pages), done.stdout
