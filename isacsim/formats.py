"""The versions of the files that isacsim stores. docs/results.md describes them."""

RESULT_FORMAT = 1
