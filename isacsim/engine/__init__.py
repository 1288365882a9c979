"""Frames, trials and the runs made of them."""
