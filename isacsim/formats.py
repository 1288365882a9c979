"""The versions of the files that isacsim stores. docs/results.md describes them."""

RESULT_FORMAT = 1
CHECKPOINT_FORMAT = 1
COMPARISON_FORMAT = 1
