"""Channels, and how a scene yields them."""
