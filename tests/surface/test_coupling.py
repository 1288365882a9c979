import numpy as np
import pytest
import skrf
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import unitary_group

from isacsim import BDRIS, Channels, Configuration, Dipole, FreeSpace, InputError, Rician, outcome
from isacsim.metrics.links import Links
from isacsim.metrics.radiation import Radiation
from isacsim.scene.elements import Grid, coupled_array
from isacsim.surface.coupling import CoupledArray, network_for
from isacsim.surface.dipoles import mutual_impedance
from tests.draws import gaussian
from tests.hardware import draws_of, four_dipoles, from_impedances, passive_matrix, shadowed

CPU = torch.device("cpu")


@pytest.mark.parametrize(
    ("length", "sideways", "lengthwise", "expected"),
    [
        (0.5, 0, 0, 73.130 + 42.545j),
        (0.5, 0.25, 0, 40.786 - 28.349j),
        (0.5, 0.5, 0, -12.532 - 29.929j),
        (0.5, 0, 1, -4.119 - 0.722j),
        (0.25, 0.5, 0, (-2.1044 - 5.6863j) * 120 * np.pi / 377),
        (0.25, 0, 0.5, (4.2643 - 0.7607j) * 120 * np.pi / 377),
    ],
)
def test_dipoles_have_their_textbook_impedances(length, sideways, lengthwise, expected):
    assert mutual_impedance(length, sideways, lengthwise, 1 / 500) == pytest.approx(expected, abs=1e-3)


def test_short_dipoles_couple_as_point_sources():
    own, side, collinear = mutual_impedance(0.01, [0, 0.5, 0], [0, 0, 0.5], 1e-4)
    np.testing.assert_allclose(
        np.array([side, collinear]) / own.real, [-0.15198 - 0.42909j, 0.30396 - 0.09675j], atol=2e-4
    )


@given(st.floats(0.05, 0.9), st.floats(0.05, 3), st.floats(0, 3))
def test_the_impedance_is_the_induced_emf_integral(length, sideways, lengthwise):
    def field(s):
        waves = [
            np.exp(-2j * np.pi * (r := np.hypot(sideways, lengthwise + s + z))) / r
            for z in (-length / 2, length / 2, 0)
        ]
        return np.sin(2 * np.pi * (length / 2 - abs(s))) * (waves[0] + waves[1] - 2 * np.cos(np.pi * length) * waves[2])

    integral = sum(quad(field, *ends, complex_func=True)[0] for ends in ((-length / 2, 0), (0, length / 2)))
    expected = 30j / np.sin(np.pi * length) ** 2 * integral
    assert mutual_impedance(length, sideways, lengthwise, 1 / 500) == pytest.approx(expected, abs=1e-6, rel=1e-7)


def test_the_scattering_form_is_the_impedance_form():
    z_ii, z_it, z_ri = four_dipoles()
    load = -42.5445j
    config = Configuration(np.eye(4) * (load - 50) / (load + 50), np.ones((1, 1)))
    found = complex(outcome(from_impedances(z_ii, z_it, z_ri), config).to_users)
    assert found == pytest.approx(-1.7045 + 1.0364j, abs=1e-4)
    assert found == pytest.approx((-z_ri @ np.linalg.solve(z_ii + load * np.eye(4), z_it) / 100).item(), abs=1e-10)


@pytest.mark.parametrize("reciprocal", [True, False])
@pytest.mark.parametrize("elements", [4, 16, 64])
def test_the_formula_is_scikit_rfs_connection(elements, reciprocal):
    rng, frequency = np.random.default_rng(elements), skrf.Frequency(2.4, 2.4, 1, "GHz")
    s, phi = (
        passive_matrix(rng, 5 + elements, reciprocal=reciprocal),
        passive_matrix(rng, elements, norm=1, reciprocal=reciprocal),
    )
    networks = (skrf.Network(frequency=frequency, s=x[None], z0=50) for x in (s, phi))
    joined = skrf.network.connect(next(networks), 5, next(networks), 0, num=elements).s[0]
    channels = Channels(s[5:, :2], s[2:4, 5:], s[2:4, :2], s[4:5, 5:], s[4:5, :2], ris_ris=s[5:, 5:])
    found = outcome(channels, Configuration(phi, np.ones((2, 1))))
    np.testing.assert_allclose(torch.cat([found.to_users, found.to_targets]), joined[2:5, :2], atol=1e-10, rtol=0)


def sphere(dipole, shape, spacing):
    """Each isolated element's far field, [directions, elements], so that a squared norm is a mean over the sphere."""
    up, weights = np.polynomial.legendre.leggauss(48)
    across = np.sqrt(1 - up**2)[:, None] * np.cos(2 * np.pi * (np.arange(64) + 0.5) / 64)
    gain = 10 ** (dipole.gain_dbi(spacing) / 10) * dipole.pattern(torch.tensor(up), torch.ones(48)).numpy()
    x, y = np.indices(shape).reshape(2, -1) * spacing
    waves = np.exp(2j * np.pi * (across[..., None] * x + up[:, None, None] * y))
    return (waves * np.sqrt(gain * weights / 128)[:, None, None]).reshape(-1, len(x))


@given(
    st.integers(0, 10**6),
    st.sampled_from([1 / 2, 1 / 3, 1 / 4, 1 / 8]),
    st.floats(0.1, 0.7),
    st.floats(0.01, 10),
    st.floats(0.3, 1),
)
def test_dipoles_scatter_and_dissipate_what_they_extinguish_and_never_create_power(seed, spacing, length, loss, kept):
    rng, dipole, shape = np.random.default_rng(seed), Dipole(length, loss), (4, 3)
    array, far = (
        coupled_array(dipole, Grid(shape, spacing, 2.4e9, (0.0,)), CPU),
        torch.tensor(sphere(dipole, shape, spacing)),
    )
    factor = unitary_group.rvs(12, random_state=rng)
    phi = Configuration(factor @ np.diag(rng.uniform(kept, 1, 12)) @ factor.T, np.ones((1, 1))).scattering
    # Waves arrive from all directions. With no surface they pass, which the links' convention writes as j.
    arriving = torch.tensor(gaussian(rng, len(far), 1)) * 0.01 + far @ torch.tensor(gaussian(rng, 12, 1))
    incoming, outgoing, direct = array.coupled(far.mH @ arriving, far, 1j * arriving)
    links = Links(incoming, outgoing, direct, 0, coupling=array.coupling)
    radiation, leaving = Radiation.of(links, phi, array), links.effective(phi)
    scattered = float((leaving - 1j * arriving).abs().square().sum())
    extinguished = -2 * float((1j * arriving).conj().mul(leaving - 1j * arriving).real.sum())
    lost_share = float(radiation.lost_share(torch.ones(1, 1, dtype=torch.complex128)))
    assert scattered / (1 - lost_share) == pytest.approx(extinguished, rel=1e-6)
    assert leaving.norm() <= arriving.norm()


def test_a_half_wave_dipole_has_its_gain_and_far_dipoles_act_alone():
    assert 10 ** (Dipole().gain_dbi(0.5) / 10) == pytest.approx(1.641, abs=1e-3)
    assert 10 ** (Dipole(0.01).gain_dbi(0.5) / 10) == pytest.approx(1.5, abs=1e-3)
    # A shorted half-wave dipole's echo: the radar equation, for a cross-section of G^2 lambda^2 / pi |R / Z|^2.
    scene = shadowed((1, 1), element=Dipole(loss_ohm=1e-6), propagation=FreeSpace(), antennas=1)
    bare = draws_of(shadowed((1, 1), propagation=FreeSpace(), antennas=1), 1)
    path = outcome(draws_of(scene, 1), Configuration(-np.eye(1), np.ones((1, 1)))).to_users - bare.dfbs_users
    to_dfbs, to_user = (np.subtract(p, (17, 16, 5)) for p in ((0, 0, 8), (19, -2, 1.5)))
    gains = [1.641 * np.cos(np.pi / 2 * (c := v[2] / np.linalg.norm(v))) ** 2 / (1 - c**2) for v in (to_dfbs, to_user)]
    spreading = scene.wavelength**4 / (4 * np.pi) ** 4 / (to_dfbs @ to_dfbs) / (to_user @ to_user)
    assert abs(complex(path[0, 0, 0])) ** 2 == pytest.approx(
        4 * np.prod(gains) * spreading * 73.13**2 / abs(73.13 + 42.545j) ** 2, rel=1e-3
    )


def test_scattering_reaches_dipoles_with_the_correlation_that_they_radiate():
    scene = shadowed((6, 1), 0.125, Dipole(loss_ohm=0.01), propagation=Rician(-np.inf), antennas=8)
    array = coupled_array(scene.ris.element, Grid((6, 1), 0.125, 2.4e9, (0.0,)), CPU)
    waves = torch.linalg.solve(array.receive[0], draws_of(scene, 400).dfbs_ris).transpose(0, 1).flatten(1)
    far = sphere(Dipole(), (6, 1), 0.125)
    np.testing.assert_allclose(waves @ waves.mH / waves[0].abs().square().sum(), far.conj().T @ far, atol=0.06)


@given(st.integers(0, 10**6), st.booleans())
def test_any_coupling_is_ideal_elements_behind_a_lossless_network(seed, reciprocal):
    rng = np.random.default_rng(seed)
    s, ideal = (
        torch.tensor(passive_matrix(rng, 5, norm=0.99, reciprocal=reciprocal)),
        torch.tensor(unitary_group.rvs(5, random_state=rng)),
    )
    g, h, f = (torch.tensor(gaussian(rng, *shape)) for shape in ((5, 2), (3, 5), (3, 2)))
    phi, coupled = network_for(ideal, s), CoupledArray.lossless(s).coupled(g, h, f)
    torch.testing.assert_close(phi.mH @ phi, torch.eye(5, dtype=phi.dtype))
    torch.testing.assert_close(
        coupled[2] + coupled[1] @ torch.linalg.solve(torch.eye(5) - phi @ s, phi @ coupled[0]), f + h @ ideal @ g
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Channels(np.ones((2, 1)), np.ones((1, 2)), ris_ris=1.1 * np.eye(2)), "active network.*0.828 dB"),
        (lambda: Channels(np.ones((2, 1)), np.ones((1, 2)), ris_ris=np.full((2, 2), np.nan)), "ris_ris holds NaN"),
        (lambda: Channels(np.ones((2, 1)), np.ones((1, 2)), ris_ris=np.zeros((3, 3))), "3 elements"),
        (lambda: Channels(np.ones((2, 1)), np.ones((1, 2)), carrier_hz=2.4), "2.4e9"),
        (lambda: BDRIS((0, 0, 0), (64, 64), (1, 0, 0), element=Dipole()), "Coupling is a dense matrix"),
        (lambda: BDRIS((0, 0, 0), (2, 2), (1, 0, 0), element="dipole"), "Dipole"),
        (lambda: Dipole(loss_ohm=0), "above zero"),
        (lambda: Dipole(1.0), "length_wavelengths"),
    ],
)
def test_bad_coupling_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
