"""The tolerances and limits that the sampler's parts share. None bears on an exact posterior."""

FINITE_STEP = 1e-6  # of a finite difference
RELATIVE_ERROR = 1e-3  # up to which finite differences agree with a formula

# Distances, in posterior standard deviations: one that needs no correction, one that a few draws
# do not show by chance, and one over which a normal approximation says little.
NEAR, OFF_CENTRE, FAR = 1.0, 1.5, 4.0
OUTLIER = 3.0  # so many times what is expected of a noisy estimate
MAX_RATIO = 1.7  # of two estimates of a standard deviation that still agree

MAX_ROUNDS = 5  # of a correction that is repeated until it is small
MAX_HESSIANS = 30  # in the search for a mode
N_PROBES = 16  # draws behind a rough average

DAMPING = 0.6  # the share that is trusted of a step that can overshoot
MIN_PRECISION = 0.4  # the share of a precision that one noisy correction must leave
MAX_RESCALING = 4.0  # of a standard deviation, by any one correction
