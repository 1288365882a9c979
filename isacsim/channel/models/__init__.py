"""The propagation models, one in each file. Their interface, and free space, are in `scene/propagation.py`."""
