"""Batched optimisation on manifolds, in pymanopt's words. Read `ascent`, `manifolds`, `merit`, `problem`, `multistart`.

Tensors begin with the axes [items, starts]: independent designs, and the starting points tried for each. `effective` is
the channel E that `Links` describes. A `gradient` is of the merit function and with respect to a complex variable's
conjugate, which is E's unless it says otherwise.

A manifold or merit function that has a `compiled` form is mirrored in `kernels`: change both together.
"""
