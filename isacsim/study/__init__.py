"""Many scenarios to a Dataset: sweeps, tasks, workers and checkpoints."""
