"""The tuning constants that torch code and compiled kernels share. Any other constant is beside its one use."""

# L-BFGS. The first guess at the inverse Hessian is this share of the manifold's inverse curvature, and at most so much.
FIRST_SCALING, MOST_SCALING = 0.7, 1e6
# No coordinate moves further in a step, in radians. After a step that does not rise, the next is this much shorter.
LONGEST_STEP, BACKTRACKING = 1.5, 0.4
# A step with less curvature than this, over its promised rise, is left out of the history.
LEAST_CURVATURE = 1e-8

# A part of a surface counts as at least this share of the mean part's strength, so that a weak one takes no wild step.
WEAKEST_PART = 0.1
# Of the squared norm of a row of a network's response.
LEAST_RESPONSE = 1e-14

# The first so many starts are the strongest modes, found by so many squarings of a Gram matrix.
MODE_STARTS, SQUARINGS = 3, 4
# The weight of the side, users or targets, that a start does not favour; and of the noise in a start from a mode.
OTHER_SIDE, MODE_NOISE = 1e-3, 1e-3
# The share of a full closed-form step to take, unless the objective is convex. In dB a full one overshoots twofold.
HALF_PACE = 0.5
# A smaller rise of the merit function may be rounding.
LEAST_RISE = 1e-9
# The size of the fixed noise that gives a zero beam a direction.
BEAM_NOISE = 1e-12

# The WMMSE form. The ridge keeps its Gram matrix regular when users are in line and the SNR passes 120 dB.
RIDGE = 1e-13
# The range of a loading, and its inverse curvature over that of the mix.
LEAST_LOADING, MOST_LOADING, LOADING_SCALE = -40.0, 10.0, 30.0
# Under any other objective than a sum rate: the inverse curvatures of the mix, the loadings and the backoff.
RELATIVE_STEPS = (1.0, 10.0, 2.0)

# With several antennas at a user: the inverse curvature of its combiner over that of the mix.
COMBINER_SCALE = 3.0

# Balancing the users' SINRs: the most Newton steps, and the longest, in the logarithm of a power.
BALANCING_STEPS, LONGEST_POWER_STEP = 30, 4.0
# During a search, they count as balanced within this of their logarithms. The merit function errs by its square.
ROUGH_BALANCE = 3e-3
# It keeps the Jacobian regular where the users' interference alone sets their SINRs.
JACOBIAN_RIDGE = 1e-14
# Past this mean square error, 1 less the error is found in another way.
NEARLY_ONE = 0.999

# The size of the fixed noise that stands in for a row with no signal.
NO_SIGNAL = 1e-40

# Algorithm 1. Its penalties stop growing at this logarithm of their first values.
MOST_LOG_GROWTH = 50.0
# Gives a zero entry a phase, in single precision.
TINY_SINGLE = 1e-15
