"""Running a scenario to the end."""

import torch
import xarray as xr
from tqdm import tqdm

from isacsim import checks
from isacsim.engine.chunks import blocks, chunk_shape
from isacsim.engine.dataset import to_dataset
from isacsim.engine.scenario import Scenario, warn_of_validity
from isacsim.engine.scores import empty_scores, score_trials
from isacsim.tensors import resolve_device


def simulate(
    scenario: Scenario, device: str | torch.device = "cpu", *, chunk: int | None = None, progress: bool = False
) -> xr.Dataset:
    """Run a scenario. `snr_c`, `snr_r` and `objective` are linear, with the dimensions (deployment, trial, frame).

    Args:
        scenario: What to run.
        device: "cpu", "cuda" or "cuda:N".
        chunk: Frames designed at once, over all trials. It sets the working memory, and not the result.
        progress: Show a progress bar, if standard error is a terminal.
    """
    checks.instance("scenario", scenario, Scenario, "Scenario(scene)")
    device = resolve_device(device)
    chunk = None if chunk is None else checks.count("chunk", chunk, 1_000_000)
    warn_of_validity([scenario])
    trials_at_once, frames_at_once = chunk_shape(scenario, device, chunk)
    scores = empty_scores(scenario, scenario.trials)
    total = scenario.trials * scenario.frames
    with tqdm(total=total, unit="frame", leave=False, disable=None if progress else True) as bar:
        for trials in blocks(scenario.trials, trials_at_once):
            for name, values in score_trials(scenario, trials, frames_at_once, device, bar.update).items():
                scores[name][:, trials.start : trials.stop] = values
    return to_dataset(scenario, scores, str(device))
