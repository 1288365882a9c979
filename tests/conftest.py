import matplotlib as mpl
import pytest
import torch
from hypothesis import settings
from matplotlib import pyplot

from tests.kernels import compile_all

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
torch.set_num_threads(1)
mpl.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def pytest_sessionstart(session):
    if not hasattr(session.config, "workerinput"):
        compile_all()
