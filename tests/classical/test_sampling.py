import numpy as np
import pytest
from brute_force import random_model
from classical_systems import make_system
from scipy import stats

from classical.dynamics.sampling.equilibration import equilibrate
from classical.dynamics.sampling.samplers import HeatBath, Langevin, Tuning
from classical.dynamics.system.replicas import Replicas
from spinbench.validation.models import chain

SIGMAS = 4.5  # with 16 independent lanes, noise passes this once in 2,400 times
HEUN_BIAS = 0.01  # of kT per degree of freedom: see Langevin.STEP


def energies(system, method, kappa, kT, tuning, count, gap=2):
    rng = np.random.default_rng(0)
    replicas, sampler = Replicas(system, rng), method(system, kappa, 1 / kT, tuning, rng)
    sampler.thermalise(replicas, 20)
    found = []
    for _ in range(count):
        sampler.sweep(replicas, gap)
        found.append(replicas.energies(kappa))
    return np.array(found)


def mean_and_error(series):
    return series.mean(), stats.sem(series.mean(axis=0))


@pytest.mark.parametrize("method", [HeatBath, Langevin])
@pytest.mark.parametrize("kT", [0.02, 0.4, 25])
def test_a_free_spin_one_has_the_su3_energy(method, kT):
    a = 1 / kT
    expected = (2 - (2 + 2 * a + a**2) * np.exp(-a)) / (a * (1 - (1 + a) * np.exp(-a)))
    system = make_system(chain(1, J=0, D=1), 8)
    mean, error = mean_and_error(energies(system, method, np.ones(1), kT, Tuning(), 100) / 8)
    assert abs(mean - expected) < SIGMAS * error + HEUN_BIAS * expected * (method is Langevin)


@pytest.mark.parametrize(("method", "gap"), [(HeatBath, 1), (Langevin, 6)])
def test_two_dipoles_have_an_exponential_energy_distribution(method, gap):
    system, kT = make_system(chain(1), 2, dipoles=True, periodic=False), 0.5
    found = energies(system, method, np.ones(1), kT, Tuning(1), 150, gap)
    assert stats.kstest(found.ravel(), stats.truncexpon(2 / kT, -1, kT).cdf).pvalue > 1e-4


@pytest.mark.parametrize("tuning", [Tuning(0), Tuning(1), Tuning(3, reflections=2)])
@pytest.mark.parametrize(
    ("spins", "kind"), [((0.5, 1), "entangled"), ((1, 1.5), "sites"), ((1, 1.5), "dipoles")]
)
def test_the_heat_bath_is_exact_however_roughly_it_diagonalises(spins, kind, tuning):
    """Against uniform states reweighted by exp(-E / kT), which involves no Markov chain."""
    model = random_model(4, spins, kind == "entangled")
    system, kT = make_system(model, 2, dipoles=kind == "dipoles"), 1.2
    kappa = np.linspace(1.3, 1.1, len(system.units))
    uniform = energies(system, HeatBath, kappa, np.inf, tuning, 3000)
    weights = np.exp(-uniform / kT)
    expected = (uniform * weights).sum() / weights.sum()
    noise = np.linalg.norm(weights * (uniform - expected)) / weights.sum()
    mean, error = mean_and_error(energies(system, HeatBath, kappa, kT, tuning, 1500))
    assert (
        abs(mean - expected) < SIGMAS * np.hypot(error, noise) < 0.15 * abs(mean - uniform.mean())
    )


def test_equipartition_in_a_cold_anisotropic_magnet():
    system, kappa = make_system(chain(2, J=-0.2, D=-1), 2, dipoles=True, periodic=False), np.ones(1)
    found = [energies(system, HeatBath, kappa, kT, Tuning(1), 300, gap=10) for kT in (0.02, 0.01)]
    # A replica may be stuck in either well, and each well has kT per dipole.
    wells = 2 * (-0.75 * 4 - 1) + np.array([-0.8, 0.8])  # <D Sz^2> = -4 each, and J s s
    for kT, series in zip((0.02, 0.01), found, strict=True):
        floor = wells[np.abs(series.mean(axis=0)[:, None] - wells).argmin(axis=1)]
        mean, error = mean_and_error(series - floor)
        assert abs(mean - 2 * kT) < SIGMAS * error + 0.01 * kT  # anharmonicity: kT / 4


def test_trapped_replicas_are_noticed():
    """A cold ring with easy-plane anisotropy freezes with whatever winding number it had."""
    rng, kappa = np.random.default_rng(0), np.ones(1)
    frozen = make_system(chain(1, J=-1, D=2), 32, dipoles=True)
    assert not equilibrate(frozen, HeatBath, kappa, 100.0, rng)[0].converged
    assert equilibrate(frozen, HeatBath, kappa, 1.0, rng)[0].converged
