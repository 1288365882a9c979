"""Objectives and controllers. docs/solver.md explains how they fit together.

    tuning.py        the constants that torch code and kernels share
    objectives/      what to maximise, one objective in each file
    manifolds/       from a surface's variables to the channel E, and the gradient back
    precoders/       from the precoder's variables to the precoder, and the gradient back
    optimisation/    the problem, its merit functions, L-BFGS, the augmented Lagrangian and the staged search
    kernels/         an accelerator for a CPU, behind `seam`
    one_beam.py      spectral starts and closed-form steps, which both controllers use
    order.py         the order guarantee, which the engine uses too
    controller.py    the batching and checks that the controllers share
    alternating/     `Alternating`, the default controller: the table of plans, the starts and the discrete search
    penalty/         `PenaltyAlternating`, the paper's Algorithm 1
    certificates/    upper bounds, which prove how far a design can be from the best
    baselines.py     the best precoder for a given surface, and a random surface
    realisation.py   a design for ideal hardware, set on the true hardware
    dwells.py        settings that point the surface for a radar
    verify.py        the check of any controller's result

Each imports only from those above it, and neither controller from the other.
"""
