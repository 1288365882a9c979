"""The examples in the API reference."""

import doctest

import pytest
from matplotlib import pyplot

import isacsim
from tests.tools import need_sionna


@pytest.mark.parametrize("name", [name for name in isacsim.__all__ if not name.startswith("_")])
def test_every_public_name_has_an_example_that_uses_it_and_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if name == "RayTraced":
        need_sionna()
    test = doctest.DocTestParser().get_doctest(getattr(isacsim, name).__doc__, {}, name, None, 0)
    assert any(name.lower() in example.source.lower() for example in test.examples[1:])
    failed, _ = doctest.DocTestRunner().run(test)
    pyplot.close("all")
    assert not failed
