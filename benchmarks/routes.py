"""What each special route of the solver is worth: `python -m benchmarks.routes [WORD ...]`.

A route stays only if some case loses 0.01 dB without it, or takes 1.5 times as long.
"""

import re
import sys

import numpy as np
import torch

from benchmarks.solver_cases import cases, measured
from tests.kernels import load_all
from tests.routes import ROUTES

# Times as many draws as `solver_cases` has.
DRAWS = 3


def main(*words: str) -> None:
    torch.set_num_threads(1)
    load_all()
    every, known = dict(cases(DRAWS)), {}
    for route, (switched_off, pattern) in ROUTES.items():
        for name in (name for name in every if re.search(pattern, name) and all(word in route for word in words)):
            seconds, levels_db = known[name] = known.get(name) or measured(every[name], "cpu")
            with switched_off:
                slower, lower_db = measured(every[name], "cpu")
            loss_db = np.subtract(levels_db, lower_db)
            print(
                f"{route:28}{name:38} without it: {np.nanmean(loss_db):z7.3f} dB lower, at most "
                f"{np.nanmax(loss_db):z6.3f}; {slower / seconds:5.2f} times as long",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
