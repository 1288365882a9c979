"""The versions of the files that isacsim stores. docs/results.md describes them."""

RESULT_FORMAT = 1
CHECKPOINT_FORMAT = 1
COMPARISON_FORMAT = 1
# An export is of the first format whose readers overlook nothing: 2 has coupling and bands, 3 users' antennas, and 4
# several surfaces, amplifiers and a bistatic receiver.
EXPORT_FORMATS = (1, 2, 3, 4)

# An export may sit among a user's own variables, so its version has a name that none of them will.
EXPORT_VERSION_NAME = "isacsim_format_version"
