"""What controllers maximise. `objective.py` says what a new one must answer."""

from isacsim.control.objectives.weighted_snr import WeightedSNR as WeightedSNR  # The docs of 0.1 name it here.
