"""The problem, L-BFGS, the augmented Lagrangian and the staged search. None of them knows what a surface is.

Tensors begin with the axes [items, starts]: independent designs, and the starting points tried for each. A derivative
`on_x` is that of the merit function along the conjugate of x.
"""
