"""Answers questions in several processes, and keeps each answer on disk as it arrives."""

import hashlib
import multiprocessing
import pickle
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import torch

from benchmarks.findings.questions import Question
from tests.scenes import ROOT

FOLDER = ROOT / "results/findings"


def _path(question: Question) -> Path:
    return FOLDER / hashlib.sha256(str(question).encode()).hexdigest()[:16]


def _answer_and_keep(question: Question) -> None:
    torch.set_num_threads(1)
    start = time.perf_counter()
    found = question.function(*question.arguments)
    _path(question).write_bytes(pickle.dumps(found))
    print(f"{question}, in {time.perf_counter() - start:.0f} s: {found}", flush=True)


def answer_all(questions: Iterable[Question], workers: int | None, resume: bool) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    questions = list(questions)
    for question in () if resume else questions:
        _path(question).unlink(missing_ok=True)
    with multiprocessing.get_context("spawn").Pool(workers) as pool:
        pool.map(_answer_and_keep, [each for each in questions if not _path(each).exists()], chunksize=1)


def answer(function: Any, *arguments: Any) -> Any:
    """What `answer_all` has found for this question."""
    return pickle.loads(_path(Question(function, arguments)).read_bytes())
