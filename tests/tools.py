"""Outside programs that some tests need. Without one they skip, but in CI they fail."""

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
