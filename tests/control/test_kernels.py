"""The compiled kernels against the torch code that they mirror, which is what a GPU runs."""

import contextlib
import functools
import os
import re
import signal
import subprocess
import sys
import threading
import traceback
from dataclasses import replace
from unittest import mock

import numba
import numpy as np
import pytest
import torch
from filelock import FileLock
from hypothesis import given
from hypothesis import strategies as st

from isacsim import (
    Alternating,
    BandConnected,
    Channels,
    Diagonal,
    FullyConnected,
    GroupConnected,
    MaxMinSINR,
    PenaltyAlternating,
    RadarSNR,
    Scenario,
    SumRate,
    WeightedSNR,
    WeightedSNRdB,
    snr,
)
from isacsim.control.alternating.starts.own import random_surfaces
from isacsim.control.kernels import ahead, running, seam
from isacsim.control.kernels.algebra import product
from isacsim.control.kernels.cache import Variant, variant_of
from isacsim.control.kernels.compiler import OPTIONS
from isacsim.control.kernels.intrinsics import reals, shaped
from isacsim.control.manifolds.susceptances import Susceptances
from isacsim.control.one_beam import alternated, spectral_point, spectral_surfaces
from isacsim.control.optimisation.duality import BalancedMerit
from isacsim.control.optimisation.lbfgs import LBFGS
from isacsim.control.penalty.variables import Form
from isacsim.control.verify import first_fault
from isacsim.study.fingerprint import fingerprint
from tests.cluster import ENVIRONMENT, wait_for
from tests.draws import KINDS, draw, fixed_precoder, gaussian, random_channels, shadowed_draws
from tests.problems import point_at, posed
from tests.scenes import db

SNR_JOBS = [(objective, is_fixed) for objective in (WeightedSNR(0.3), WeightedSNRdB(0.6)) for is_fixed in (False, True)]
RATE_JOBS = [(SumRate(), False), (SumRate(25), False), (SumRate(25, sensing_stream=True), False)]
WEAKEST_JOBS = [(x, False) for x in (MaxMinSINR(25), MaxMinSINR(25, True), RadarSNR(5), RadarSNR(5, True))]
JOBS = {"SNRs": SNR_JOBS, "rates": RATE_JOBS, "weakest": WEAKEST_JOBS, "balanced": [(MaxMinSINR(), False)]}
# Elements, antennas, users and targets. The sizes lie on both sides of a tile's.
SIZES = st.tuples(st.sampled_from([6, 12, 18]), st.integers(1, 9), st.integers(1, 5), st.integers(1, 3))


def in_torch(function, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ISACSIM_KERNELS", "0")
        return function(*arguments)


def drawn(sizes, seed, objective, is_fixed, manifold=1, each=1):
    rng = np.random.default_rng(seed)
    channels = replace(random_channels(rng, *sizes[:2], sizes[2] * each, sizes[3], (2,)), user_antennas=each)
    precoder = torch.as_tensor(gaussian(rng, 2, sizes[1], 1 + seed % 5)) if is_fixed else "optimal"
    problem = posed(channels, objective, precoder, manifold)
    return replace(problem, merit=BalancedMerit.of(problem.merit)) if objective == MaxMinSINR() else problem


@pytest.mark.parametrize("surface", ["diagonal", "groups", "one group", "sparse"])
@pytest.mark.parametrize("jobs", JOBS)
@given(SIZES, st.integers(0, 99), st.data())
def test_the_compiled_ascent_takes_the_same_steps(surface, jobs, sizes, seed, data):
    job = data.draw(st.sampled_from(JOBS[jobs]))
    if surface == "sparse":
        problem = drawn(sizes, seed, *job, lambda links: Susceptances.of(links, 1 + seed % 4))
        x = torch.as_tensor(gaussian(np.random.default_rng(seed), 2, 3, sizes[0], sizes[0]).real)
        point = point_at(problem, Susceptances.with_response((x + x.mT).tril(1 + seed % 4).triu(-1 - seed % 4)))
    else:
        problem = drawn(sizes, seed, *job, {"diagonal": 1, "groups": 3, "one group": sizes[0]}[surface])
        point = point_at(problem, random_surfaces(problem, 3))
    with mock.patch.object(LBFGS, "ascend", side_effect=AssertionError("It ran in torch.")):
        ours = seam.AcceleratedLBFGS(8, 1e-2).ascend(problem, point)
    torch.testing.assert_close(ours, LBFGS(8, 1e-2).ascend(problem, point), rtol=1e-5, atol=1e-6)


@given(SIZES, st.integers(0, 99), st.integers(2, 5), st.sampled_from(RATE_JOBS + WEAKEST_JOBS), st.sampled_from([1, 3]))
def test_the_compiled_ascent_takes_the_same_steps_for_users_with_arrays(sizes, seed, each, job, group_size):
    problem = drawn(sizes, seed, *job, group_size, each)
    point = point_at(problem, random_surfaces(problem, 3))
    with mock.patch.object(LBFGS, "ascend", side_effect=AssertionError("It ran in torch.")):
        ours = seam.AcceleratedLBFGS(6, 1e-2).ascend(problem, point)
    torch.testing.assert_close(ours, LBFGS(6, 1e-2).ascend(problem, point), rtol=1e-5, atol=1e-5)


@given(SIZES, st.integers(0, 99), st.sampled_from(SNR_JOBS))
def test_the_compiled_starts_of_a_diagonal_surface_are_the_same(sizes, seed, job):
    problem = drawn(sizes, seed, *job)
    expected = alternated(problem, spectral_point(problem, 7), 3)
    torch.testing.assert_close(seam.spectral_alternation(problem, 7, 3), expected, rtol=1e-6, atol=1e-6)
    assert in_torch(seam.spectral_alternation, problem, 7, 3) is None


@given(SIZES, st.integers(0, 99), st.sampled_from([2, 3, 6]), st.booleans())
def test_compiled_blocks_are_unitary_and_point_as_far_along_a_gradient_as_the_svds(sizes, seed, size, is_fixed):
    problem, gradients = drawn(sizes, seed, WeightedSNRdB(), is_fixed, size), []
    surface = seam.spectral_alternation(problem, 6, 0)[0].surface
    assert (surface @ surface.mH - torch.eye(surface.shape[-1])).abs().max() < 1e-12
    with mock.patch("isacsim.control.one_beam.aligned", lambda _, gradient: gradients.append(gradient[:, :, None])):
        spectral_surfaces(problem, 6)
    manifold, (gradient,) = problem.manifold, gradients
    ours, best = (
        (gradient.conj() * manifold.reflected(x)).real.sum((2, 3, 4)) for x in (surface, manifold.aligned(gradient))
    )
    assert (ours / best > 0.995).all()


def test_an_objective_that_changes_its_parents_formula_is_not_given_its_parents_kernel():
    class UsersAlone(WeightedSNRdB):
        def _log_mean(self, snrs, weights):
            return super()._log_mean(snrs, 0 * weights + torch.tensor([1, 0]))

    channels = shadowed_draws(2)
    found, expected = (Alternating()(channels, Diagonal(), each) for each in (UsersAlone(), WeightedSNRdB(0)))
    assert db(snr(channels, found)[0] / snr(channels, expected)[0]).min() > -0.01


@pytest.mark.parametrize("architecture", [Diagonal(), GroupConnected(4), BandConnected(3), FullyConnected()])
@pytest.mark.parametrize("objective", [WeightedSNRdB(), SumRate(-5), MaxMinSINR()], ids=["dB", "rate", "fair"])
@pytest.mark.parametrize("kind", ["street", "rayleigh"])
def test_designs_are_as_good_with_the_kernels_as_without(architecture, objective, kind):
    channels = shadowed_draws(3) if kind == "street" else draw(kind, 16, 3, antennas=4, users=2)
    ours, theirs = (
        Alternating()(channels, architecture, objective),
        in_torch(Alternating(), channels, architecture, objective),
    )
    assert first_fault(channels, architecture, ours) is None
    assert db(objective(channels, ours) / objective(channels, theirs)).mean() == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("controller", "architecture", "objective"),
    [
        (Alternating(), FullyConnected(), WeightedSNRdB()),
        (Alternating(fixed_precoder(4, 3)), Diagonal(), WeightedSNR()),
        (Alternating(), BandConnected(2), SumRate(-25)),
        (Alternating(), GroupConnected(4), RadarSNR(5)),
        (PenaltyAlternating(), FullyConnected(), WeightedSNRdB()),
    ],
)
def test_threads_share_a_batch_and_change_no_design(controller, architecture, objective, monkeypatch):
    channels = shadowed_draws(5)
    alone = controller(channels, architecture, objective)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    monkeypatch.setattr(running, "_SHORT_CALL", 0)
    with mock.patch.object(running, "_in_threads", wraps=running._in_threads) as threads:
        shared = controller(channels, architecture, objective)
    assert max(len(call.args) for call in threads.call_args_list) > 1
    assert torch.equal(shared.scattering_matrix(), alone.scattering_matrix())
    assert torch.equal(shared.precoder, alone.precoder)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("elements", "precoder"), [(1, "optimal"), (7, "optimal"), (30, fixed_precoder()), (81, "optimal")]
)
def test_the_compiled_algorithm_1_keeps_its_iterates(monkeypatch, kind, elements, precoder):
    controller, channels, objective = PenaltyAlternating(precoder), draw(kind, elements, 2), WeightedSNRdB()
    ours, theirs = (
        controller(channels, FullyConnected(), objective),
        in_torch(controller, channels, FullyConnected(), objective),
    )
    assert torch.equal(ours.iterations, theirs.iterations)
    assert abs(db(objective(channels, ours) / objective(channels, theirs))).max() < 0.002
    # These iterates take their polar factors from an SVD. At a flat peak, rounding decides between two neighbours.
    monkeypatch.setattr(Form, "unitary", lambda _, phi: torch.matmul(*torch.linalg.svd(phi.cdouble())[::2]).cfloat())
    links, merit, _ = next(controller._job(channels, FullyConnected(), objective, None).slices(2))
    iterates = torch.cat(
        [x.unitary for x in controller._iterate(links.at_carrier(), merit, Form.of(FullyConnected(), elements))], 1
    )
    assert (ours.scattering_matrix()[:, None] - iterates).norm(dim=(2, 3)).amin(1).max() < 1e-3 * np.sqrt(elements)


@pytest.mark.parametrize("elements", [4, 9, 64])
@pytest.mark.parametrize("size", [0, 1e-12, 1e-3, 1e3])
def test_the_compiled_algorithm_1_survives_iterates_of_rank_one(elements, size):
    channels = Channels(*(np.full(shape, size) for shape in ((elements, 2), (2, elements), (2, 2), (1, elements))))
    config = PenaltyAlternating(penalties=(1e-12,) * 3)(channels, FullyConnected(), WeightedSNRdB())
    assert first_fault(channels, FullyConnected(), config) is None


def test_a_later_process_finds_the_kernels_compiled():
    done = subprocess.run(
        [sys.executable, "-m", "tests.kernels", "0"], env=ENVIRONMENT, capture_output=True, check=True
    )
    assert b"Compiling" not in done.stderr


def fill(stop, buffer, rows):
    shaped(buffer, rows, 2)[rows - 1, 1] = 1


@pytest.fixture
def cold_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(ahead, "start_helpers", mock.Mock())
    running._say_once.cache_clear()


@pytest.mark.usefixtures("cold_cache")
def test_compiling_is_announced_outlasts_a_full_disk_and_refuses_a_short_buffer(monkeypatch, caplog):
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", mock.Mock(side_effect=OSError("No space left")))
    with caplog.at_level("INFO", "isacsim"):
        running.run(fill, 1, [(buffer := np.zeros(4), 2)])
    assert buffer.tolist() == [0, 0, 0, 1]
    assert [text[:24] for text in caplog.messages] == ["Compiling kernels for th", "The kernels cannot be st"]
    with pytest.raises(IndexError):
        running.run(fill, 1, [(buffer, 3)])


@pytest.mark.parametrize(
    ("merit", "objective"),
    [("SNRs", WeightedSNRdB()), ("Rates", SumRate()), ("Balanced", MaxMinSINR()), ("Weakest", RadarSNR(0))],
)
def test_the_helpers_compile_the_very_variants_that_a_run_needs(merit, objective):
    for controller in (Alternating(), PenaltyAlternating())[: 1 + objective.single_beam]:
        controller(shadowed_draws(1), FullyConnected(), objective)
    for kernel, signature in ahead.usual_kernels(merit):
        kinds = tuple(each.instance_class.__name__ for each in signature if hasattr(each, "fields"))
        assert variant_of(kernel, kinds).function.signatures == [signature]
        assert variant_of(kernel, kinds).merit == merit


def test_a_helper_needs_no_torch_and_a_run_with_no_kernel_needs_no_numba():
    run = "from isacsim import *; own = CustomObjective(lambda found: found.sinr); "
    run += "simulate(Scenario(Channels([[1e-3]], [[1e-3]]), {'D': Diagonal()}, own))"
    for program, module in (("import isacsim.control.kernels.ahead", "torch"), (run, "numba")):
        check = f"{program}; import sys; assert {module!r} not in sys.modules"
        subprocess.run([sys.executable, "-c", check], env=ENVIRONMENT, check=True)


def shared(stop, buffer):
    buffer[0] = 1


@pytest.mark.usefixtures("cold_cache")
def test_a_variant_that_another_process_is_compiling_is_left_to_it(tmp_path):
    variant, signature = Variant(shared, ()), (numba.boolean[::1], numba.float64[::1])
    with FileLock(variant._path(".lock")):
        variant.make_ready(signature, waits=False)
    assert not variant.function.signatures
    variant.make_ready(signature, waits=False)
    assert variant.is_stored()


def test_this_numba_still_takes_the_private_option_and_the_instructions_that_the_kernels_rest_on():
    def multiply(a, b, out):
        reals(product(a, b, out))[0] += 1

    a, b = gaussian(np.random.default_rng(0), 2, 19, 19)
    compiled, out = numba.njit(multiply, **OPTIONS), np.zeros(19 * 19, complex)
    compiled(a, b, out)
    advice = f"Numba {numba.__version__} has changed what control/kernels/compiler.py and intrinsics.py rely on."
    np.testing.assert_allclose(out.reshape(19, 19), a @ b + np.eye(19 * 19)[0].reshape(19, 19), err_msg=advice)
    # Only without reference counts can it not allocate.
    with contextlib.suppress(numba.NumbaError, RuntimeError):
        numba.njit(lambda: np.zeros(1), **OPTIONS)()
        pytest.fail(advice)


def test_checkpoints_with_and_without_kernels_are_kept_apart():
    scenario, cpu = Scenario(shadowed_draws(1)), torch.device("cpu")
    assert fingerprint(scenario, cpu) != in_torch(fingerprint, scenario, cpu)


def corner(stop, buffer):
    buffer[0] = 7


@pytest.mark.usefixtures("cold_cache")
@pytest.mark.parametrize("suffix", ["nbc", "nbi", "sha256"])
@pytest.mark.parametrize("damage", [lambda x: x[: len(x) // 2], lambda x: x[:20] + bytes(9) + x[29:], lambda x: b""])
def test_a_damaged_kernel_on_disk_is_compiled_again_and_then_kept(monkeypatch, tmp_path, suffix, damage):
    def compiles_in_a_new_process():
        monkeypatch.setattr(running, "variant_of", variants := functools.cache(Variant))
        running.run(corner, 1, [(buffer := np.zeros(1),)])
        assert buffer == 7
        return bool(variants(corner, ()).function.stats.cache_misses)

    assert compiles_in_a_new_process()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert compiles_in_a_new_process()
    assert not compiles_in_a_new_process()


@pytest.mark.parametrize("setting", ["0", "1"])
def test_where_numba_cannot_be_imported_designs_are_made_in_torch_and_the_run_says_so(setting):
    program = (
        "import sys; sys.modules['numba'] = None; from isacsim import *; "
        "result = simulate(Scenario(Channels([[1e-3], [2e-3]], [[1e-3, 1e-3j]]), {'D': Diagonal()}, SumRate())); "
        "print(result.snr_c.item(), result.versions)"
    )
    environment = ENVIRONMENT | {"ISACSIM_KERNELS": setting}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True, check=True)
    assert float(done.stdout.split()[0]) == pytest.approx(90)
    assert "numba" not in done.stdout
    assert done.stderr.count("Numba cannot be imported") == int(setting)


def kernel_threads():
    return [thread for thread in threading.enumerate() if thread.name == "isacsim kernel"]


def test_ctrl_c_ends_a_kernel_that_would_run_for_hours():
    endless = PenaltyAlternating(growth=1, max_iterations=10**6, inner_iterations=10**6, tolerance=1e-300)

    def press():
        frames = sys._current_frames
        wait_for(
            lambda: "penalty_iterations" in "".join(traceback.format_stack(frames()[threading.main_thread().ident]))
        )
        wait_for(kernel_threads)
        os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=press).start()
    with pytest.raises(KeyboardInterrupt):
        endless(draw("rayleigh", 64, 8), FullyConnected(), WeightedSNRdB())
    signal.signal(signal.SIGINT, before)
    wait_for(lambda: not kernel_threads())


def never_compiled(stop, buffer):
    buffer[0] = 1


@pytest.mark.usefixtures("cold_cache")
def test_kernels_are_compiled_off_the_main_thread_with_helpers_and_with_progress(monkeypatch, caplog):
    """On the main thread, LLVM could swallow a Ctrl-C."""
    threads, make_ready = [], Variant.make_ready
    monkeypatch.setattr(Variant, "make_ready", lambda *x: (threads.append(threading.current_thread()), make_ready(*x)))
    with caplog.at_level("INFO", "isacsim"):
        running.run(never_compiled, 1, [(np.zeros(1),)])
    assert threads
    assert threading.main_thread() not in threads
    assert ahead.start_helpers.called
    assert re.fullmatch(r"Compiled 'never_compiled' in \d+ s\. Later runs reuse it\.", caplog.messages[-1])
