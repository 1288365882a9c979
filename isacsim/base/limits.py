"""Size limits, checked before anything of that size is allocated. docs/limits.md lists them."""

from isacsim.base.errors import InputError

ELEMENTS = 65_536
ANTENNAS = 1_024
# Of all users together, and of each.
USERS = 256
USER_ANTENNAS = 64
TARGETS = 64
BLOCKERS = 1_000
FRAMES = 1_000_000
TRIALS = 1_000_000
DEPLOYMENTS = 64
METRICS = 64
POINTS = 10_000
FRAME_COEFFICIENTS = 2**23
RESULTS = 20_000_000
NODE_RESULTS = 100_000_000
BITS = 16
STATES = 256
GAIN_DB = 120
SURFACES = 16
CORRELATED_ELEMENTS = 4_096
NETWORK_PORTS = 512
COUPLED_ELEMENTS = 1_024
TOUCHSTONE_PORTS = 2_048
SUBCARRIERS = 16_384
BAND_COEFFICIENTS = 2**26
CLUTTER = 256
PILOT_PATTERNS = 16_384
PILOT_COEFFICIENTS = 2**26
DWELL_SYMBOLS = 1_024
DWELL_SAMPLES = 2**21
TRACKED_ELEMENTS = 1_024
REFLECTOR_COEFFICIENTS = 2**26
DENSE_ELEMENTS = 1_024
DENSE_ENTRIES = 2**28
FILE_ENTRIES = 2**27
FILE_BYTES = 2**30
TEXT_BYTES = 2**28
DRAWN_ENTRIES = 2**28
EXPORT_ENTRIES = 10**8
# Of an entry of a link, and of the SNR along one path. The solvers take high powers of both, which must fit a double.
CHANNEL_DB = 300
SNR_DB = 500


def at_most(what: str, size: int, limit: int, way_out: str = "use fewer") -> None:
    """Refuse a size past its limit."""
    if size > limit:
        raise InputError(f"{what} is {size:,}, past the limit of {limit:,}: {way_out}.")


def users_fit(user_rows: int) -> None:
    at_most("The number of users, with each of their antennas counted,", user_rows, USERS)


def frame_fits(elements: int, antennas: int, user_rows: int, targets: int) -> None:
    """Refuse channels of which a single frame is too large. `user_rows` counts every antenna of every user."""
    at_most("The number of surface elements", elements, ELEMENTS)
    at_most("The number of DFBS antennas", antennas, ANTENNAS)
    users_fit(user_rows)
    at_most("The number of targets", targets, TARGETS)
    at_most("elements x (antennas + users + targets)", elements * (antennas + user_rows + targets), FRAME_COEFFICIENTS)


def band_fits(subcarriers: int, elements: int, others: int, is_coupled: bool) -> None:
    """Refuse a frame that is too large with its band and its coupling. `others` counts antennas, users and targets."""
    at_most("The number of subcarriers", subcarriers, SUBCARRIERS)
    if is_coupled:
        at_most("Coupling is a dense matrix, and the number of elements", elements, COUPLED_ELEMENTS)
    what = f"subcarriers x (elements + n) x (n{' + elements' * is_coupled}), with n antennas, users and targets,"
    at_most(what, subcarriers * (elements + others) * (others + elements * is_coupled), BAND_COEFFICIENTS)


def surfaces_fit(count: int, ports: int) -> None:
    """Refuse several surfaces that are too many or too large."""
    at_most("The number of surfaces", count, SURFACES)
    at_most("The links between surfaces are a dense matrix, and the number of all their ports", ports, COUPLED_ELEMENTS)
