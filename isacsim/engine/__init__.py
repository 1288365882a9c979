"""One scenario, frame by frame, to scores."""
