"""Objectives, precoders and controllers.

    objectives/      what to maximise, one objective in each file
    precoders.py     precoders in closed form
    kernels/         the hot loops of what follows, compiled for a CPU
    optimisation/    what the controllers share: merit function, manifolds, L-BFGS ascent and the multistart search
    controller.py    the batching and checks that they share
    alternating/     `Alternating`, the default controller
    penalty/         `PenaltyAlternating`, the paper's Algorithm 1
    realisation.py   a design for ideal hardware, set on the true hardware
    dwells.py        settings that point the surface for a radar
    verify.py        the check of any controller's result

Each imports only from those above it, and neither controller from the other.
"""
