"""Numerical limits that torch code and compiled kernels share. This module imports nothing."""

# Added to a power before dividing by it: far below any physical value, and its inverse squared still fits a double.
TINY = 1e-150
# Past this a component is a short circuit for any practical purpose, and Phi would lose its unitarity to rounding.
LARGEST_SUSCEPTANCE = 1e5
# How far from 1 the singular values of a rough polar factor may be.
ROUGH_GAP = 2e-4
