"""`Alternating`, which docs/solver.md explains. Read `plans`, then `solve`, then `solver`.

A `Task` is one design to make. `plans` gives it a manifold, `starts` and stages, and `solve` runs them. A `Solver`
makes each design of a batch once, with the simpler designs that it starts from, and keeps them in order.
"""
