"""`PenaltyAlternating`, the paper's Algorithm 1: `controller` iterates, over the `variables`, by the `updates`."""

from isacsim.control.penalty.controller import PenaltyAlternating as PenaltyAlternating
from isacsim.control.penalty.variables import Form as Form
