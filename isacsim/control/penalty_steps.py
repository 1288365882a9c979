"""Where the docs of 0.1 place the updates of Algorithm 1, which are in `penalty/updates.py`."""

from isacsim.control.penalty.updates import EntryMap, power_iterations, quadratic_slope

__all__ = ["EntryMap", "power_iterations", "quadratic_slope"]
