"""The table of plans: each special route earns its place, a plan prints, and the manual's new manifold works."""

import functools
import re
import runpy
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from benchmarks.solver_cases import cases
from isacsim import OFDM, Alternating, Channels, Diagonal, MaxMinSINR, Rician, WeightedSNR, snr
from isacsim.channel.shapes import LINK_AXES
from isacsim.cli import main
from isacsim.control.alternating import plans, solve
from isacsim.control.optimisation.problem import Problem
from tests.draws import gaussian, shadowed_draws
from tests.hardware import draws_of, shadowed
from tests.routes import GAINS, SHORTCUTS
from tests.scenes import ROOT, SMALL_FILE, db
from tests.test_docs import examples

PAGE = ROOT / "docs/solver.md"


@functools.cache
def every_case():
    return dict(cases(2))


def case_for(pattern):
    return next(case for name, case in every_case().items() if re.search(pattern, name))


def designed(case):
    return case.controller(case.channels, case.architecture, case.objective)


@pytest.mark.parametrize("route", GAINS)
def test_a_route_gains_on_the_case_that_it_is_for(route):
    switched_off, case = GAINS[route][0], case_for(GAINS[route][1])
    with_it = case.objective(case.channels, designed(case))
    with switched_off:
        gains_db = db(with_it / case.objective(case.channels, designed(case)))
    assert np.nanmean(gains_db) > 0.005


@pytest.mark.parametrize(
    ("route", "is_taken"),
    [
        ("dominant row", lambda plan, _: "dominant_row" in str(plan)),
        ("closed form under coupling", lambda plan, _: not plan.stages),
        ("one group", lambda plan, _: "count=6," in str(plan)),
        # The links of an inexact basis are the triangle of their QR factorisation.
        ("inexact basis", lambda _, problem: not getattr(problem.manifold, "stacked", problem.direct).triu(1).any()),
        ("sparse manifold", lambda _, problem: type(problem.manifold).__name__ == "Susceptances"),
        ("no surface", lambda plan, _: "no_surface" in str(plan)),
        ("duality", lambda _, problem: problem.merit.lagrangian is None),
        ("sampled subcarriers", lambda _, problem: 1 < problem.direct.shape[1] < 48),
    ],
)
def test_a_shortcut_is_taken_and_costs_little(route, is_taken):
    def run():
        taken = []

        def spy(task):
            plan = plans.plan_for(task)
            taken.append(is_taken(plan, Problem(plan.manifold(task), plan.merit(task), task.sampled_links.direct)))
            return plan

        with patch.object(solve, "plan_for", spy):
            return db(case.objective(case.channels, designed(case))).mean(), any(taken)

    switched_off, case = SHORTCUTS[route][0], case_for(SHORTCUTS[route][1])
    level_db, was_taken = run()
    with switched_off:
        slow_db, was_still_taken = run()
    assert (was_taken, was_still_taken) == (True, False)
    # On all subcarriers the plan has more starts too.
    assert level_db > slow_db - (0.1 if route == "sampled subcarriers" else 0.01)


def test_debug_prints_each_plan_once(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("isacsim.report.publish.drawings", lambda *_: ())
    (file := tmp_path / "street.py").write_text(SMALL_FILE)
    assert main([str(file), "--out", str(tmp_path / "out"), "--debug"]) == 0
    printed = capsys.readouterr().err
    assert printed.count("when: one_beam, one_group") == 1
    assert "starts: Spectral(count=6, rounds=1)\n  stages: Ascend(starts=3, steps=10)" in printed
    assert main([str(file), "--out", str(tmp_path / "out")]) == 0
    assert "plan" not in capsys.readouterr().err


def test_the_manual_names_every_kind_of_start_and_stage():
    parts = [part for plan in plans.PLANS for part in (plan.starts, *plan.stages)]
    parts += [inner for part in parts for inner in getattr(part, "stages", ())]
    names = {getattr(part, "__name__", type(part).__name__) for part in parts}
    assert [name for name in names if f"`{name}`" not in PAGE.read_text()] == []


def test_the_manuals_manifold_is_one_file_and_one_row_and_finds_the_best_design(tmp_path, monkeypatch):
    monkeypatch.setattr(plans, "PLANS", list(plans.PLANS))
    *_, file, row, _ = examples(PAGE)
    (tmp_path / "paired.py").write_text(file)
    exec(row, names := runpy.run_path(str(tmp_path / "paired.py")))

    # With one antenna and one user, each pair's sum can be put in phase with the direct link.
    g, h, f = (gaussian(np.random.default_rng(n), 5, *shape) for n, shape in enumerate([(8, 1), (1, 8), (1, 1)]))
    channels = Channels(g, h, f, user_noise_w=1)
    best = (abs(f[:, 0, 0]) + abs((g[..., 0] * h[:, 0]).reshape(5, 4, 2).sum(-1)).sum(-1)) ** 2
    np.testing.assert_allclose(
        snr(channels, Alternating()(channels, names["Paired"](), WeightedSNR(0)))[0], best, rtol=1e-4
    )

    street = shadowed_draws(2)
    phases = Alternating()(street, names["Paired"](), MaxMinSINR(-30)).scattering_matrix().diagonal(0, -2, -1)
    np.testing.assert_allclose(phases[:, ::2], phases[:, 1::2])


@pytest.mark.parametrize("subcarriers", [4, 64])
def test_the_order_of_the_subcarriers_changes_no_design(subcarriers):
    scene = shadowed(band=OFDM(100e6, subcarriers), propagation=Rician(0, delay_spread_s=20e-9))
    channels, order = draws_of(scene), np.fft.ifftshift(np.arange(subcarriers))
    links = {name: getattr(channels, name)[:, order] for name in LINK_AXES}
    in_fft_order = replace(channels, **links, offsets_hz=channels.offsets_hz[order])
    objective = WeightedSNR(0)
    found = [objective(each, Alternating()(each, Diagonal(), objective)) for each in (channels, in_fft_order)]
    np.testing.assert_allclose(*found, rtol=1e-3)
