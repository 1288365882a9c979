"""Errors, units, limits, checks and tensor helpers."""
