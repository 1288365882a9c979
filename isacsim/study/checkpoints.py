"""Finished tasks on disk, so that an interrupted run can carry on."""

import contextlib
import io
import logging
import os
import tempfile
import uuid
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from isacsim.base.errors import IsacsimError, OutputError
from isacsim.base.formats import CHECKPOINT_FORMAT
from isacsim.engine.own_metrics import metric_key
from isacsim.engine.scenario import Scenario
from isacsim.engine.variables import VARIABLES, Scores
from isacsim.study.fingerprint import fingerprint
from isacsim.study.sweep import Study
from isacsim.study.tasks import BEAMS, MAPS, Task

_log = logging.getLogger("isacsim")


class Checkpoints:
    """A folder with one `.npz` file for each task, named after its scenario's fingerprint, trials and frames."""

    def __init__(self, folder: Path, studies: Sequence[Study], device: torch.device) -> None:
        self.folder, self._asked_for = folder, set[str]()
        self._keys = {
            (i, point): self._key(scenario, device) + "-certified" * study.certify
            for i, study in enumerate(studies)
            for point, scenario in enumerate(study.scenarios)
        }
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise OutputError(f"Cannot write checkpoints to {folder}: {error.strerror}.") from error

    @staticmethod
    def _key(scenario: Scenario, device: torch.device) -> str:
        try:
            return fingerprint(scenario, device)
        except IsacsimError:
            raise
        except Exception as error:
            _log.warning("This run cannot be resumed, since a change to its controller would go unseen (%s).", error)
            return uuid.uuid4().hex

    def _name(self, task: Task) -> str:
        return f"{self._keys[task.home]}_{task.trials[0]}-{task.trials[-1]}_{task.frames[0]}-{task.frames[-1]}"

    def read(self, task: Task) -> Scores | None:
        """The task's scores, if a whole checkpoint of it is here."""
        path = self.folder / f"{self._name(task)}.npz"
        self._asked_for.add(path.name)
        if not path.exists():
            return None
        # A cut or altered archive fails its checksums, with one of many kinds of error.
        with contextlib.suppress(Exception), path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            if stored["format_version"] == CHECKPOINT_FORMAT and stored["unit"] == self._name(task):
                names = [
                    *VARIABLES,
                    *map(metric_key, task.scenario.metrics),
                    *[BEAMS] * bool(task.replayed),
                    *{MAPS} & set(stored),
                ]
                # A run from Python records no beams.
                return None if task.replayed and BEAMS not in stored else {name: stored[name] for name in names}
        _log.warning("The checkpoint %s is damaged, and is computed again.", path.name)
        return None

    def report_unused(self) -> None:
        """Say how many checkpoints are here that no task has asked for."""
        if unused := sum(path.name not in self._asked_for for path in self.folder.glob("*_*-*_*-*.npz")):
            _log.warning(
                "Set aside, and left in %s: %d checkpoint%s of another scenario, code, release or split into tasks.",
                *(self.folder, unused, "s" * (unused > 1)),
            )

    def write(self, task: Task, scores: Scores) -> None:
        """Store a task. The file appears whole or not at all."""
        name = self._name(task)
        scratch = self.folder / f"{name}.{uuid.uuid4().hex}.part"
        # NumPy 1 leaves its archive open when a write fails, and complains of that later.
        np.savez(data := io.BytesIO(), format_version=CHECKPOINT_FORMAT, unit=name, **scores)  # type: ignore[arg-type]
        try:
            scratch.write_bytes(data.getbuffer())
            os.replace(scratch, self.folder / f"{name}.npz")
        except OSError as error:
            scratch.unlink(missing_ok=True)
            raise OutputError(f"Cannot write checkpoints to {self.folder}: {error.strerror}.") from error

    def clear(self) -> None:
        """Remove the checkpoints of these scenarios, and leave those of any other."""
        keys = set(self._keys.values())
        for path in self.folder.iterdir():
            if path.name.partition("_")[0] in keys:
                path.unlink()
        with contextlib.suppress(OSError):
            self.folder.rmdir()
