"""Outside programs that some tests need. Without one they skip, but in CI they fail."""

import os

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
