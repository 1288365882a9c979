"""Objectives, precoders and controllers."""
