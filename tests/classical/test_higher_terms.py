"""Biquadratic bonds and higher single-ion terms in the classical engines."""

import numpy as np
import pytest
from brute_force import l1, random_material
from classical_systems import frames

import spinbench
from classical.dynamics.motion.integrators import Midpoint, default_integrator
from classical.dynamics.sampling.samplers import HeatBath, Langevin, Tuning
from classical.dynamics.system.replicas import Replicas
from classical.dynamics.system.tables import System
from classical.spinwaves.expansion import expand
from classical.spinwaves.magnet import Magnet, MagneticCell, State
from classical.units import dipole_units, entangled_units
from spinmodel import Cluster, Refusal, SpinbenchWarning, load_model

KINDS = ["renormalised", "bare", "sites", "entangled"]


def units_of(cluster, kind):
    is_dipole = kind in ("renormalised", "bare")
    return dipole_units(cluster.model, kind) if is_dipole else entangled_units(cluster)


def material(kind, size=(2, 2, 1)):
    model = load_model(random_material(3, (1, 2), entangled=kind == "entangled"))
    cluster = Cluster(model, size)
    system = System(cluster, units_of(cluster, kind), model.flip_energy)
    return system, np.linspace(1.3, 1.1, len(system.units))


def lattice(bonds, spin, **site):
    return {
        "sites": [{"name": "a", "position": [0, 0, 0], "spin": spin, **site}],
        "bonds": [{"sites": ["a", "a"], **bond} for bond in bonds],
    }


def cubic(spin, J, K, **site):
    return lattice(
        [{"offset": n, "J": J, "biquadratic": K} for n in np.eye(3).tolist()], spin, **site
    )


def strongest_lines(found):
    strongest = found.lines.weight[0, 0].argmax(axis=1)
    return found.lines.energy[np.arange(len(strongest)), strongest]


@pytest.mark.parametrize("kind", KINDS)
def test_the_integrator_is_of_second_order_and_conserves_the_energy(kind):
    system, kappa = material(kind)
    start = Replicas(system, np.random.default_rng(0))
    method = default_integrator(system)
    exact = frames(Midpoint(system, kappa, 0.008), start.copy(), 1000)
    coarse, fine = (
        np.abs(frames(method(system, kappa, 8 / n), start.copy(), n) - exact).max() for n in (8, 16)
    )
    assert fine > 1e-4  # far above the 2e-6 that single precision adds
    assert coarse / fine == pytest.approx(4, rel=0.1)  # the next order
    before = start.energies(kappa)
    frames(method(system, kappa, 0.05), start, 2000)
    assert np.abs(start.energies(kappa) - before).max() < 2e-3 * before.std()  # about dt^2


def test_quadrupoles_on_a_long_frustrated_chain():
    """Three colours, several stretches of the program, and pairs that only K or only J couples."""
    bonds = [{"offset": [1, 0, 0], "J": 0.2, "biquadratic": 0.4}, {"offset": [2, 0, 0], "J": 0.3}]
    model = load_model(lattice(bonds, 1, anisotropy=[0.1, 0, 0.5]))
    cluster, kappa = Cluster(model, (19, 1, 1)), np.array([1.4])
    system = System(cluster, entangled_units(cluster), model.flip_energy)
    method, start = default_integrator(system), Replicas(system, np.random.default_rng(0))
    exact = frames(Midpoint(system, kappa, 0.005), start.copy(), 400)
    coarse, fine = (
        np.abs(frames(method(system, kappa, 2 / n), start.copy(), n) - exact).max() for n in (4, 8)
    )
    assert coarse / fine == pytest.approx(4, rel=0.1)  # the next order

    longest, moved = method.longest_step(system, kappa), start.copy()
    for dt in (longest, -longest):
        frames(method(system, kappa, dt), moved, 5)
    np.testing.assert_allclose(moved.z, start.z, atol=1e-5)  # rounding, in some forty moves
    with pytest.raises(Refusal, match="smaller dt"):
        method(system, kappa, 100)


def test_quadrupoles_alone_keep_their_energy_at_the_longest_step():
    """Each move conserves it, so a series that ended too soon would show as a drift."""
    model = load_model("bilinear-biquadratic-chain", {"K": 1})
    cluster, kappa = Cluster(model, (8, 1, 1)), np.array([2.0])
    system = System(cluster, entangled_units(cluster), model.flip_energy)
    method, replicas = default_integrator(system), Replicas(system, np.random.default_rng(0))
    before = replicas.energies(kappa)
    frames(method(system, kappa, method.longest_step(system, kappa)), replicas, 4, 2500)
    assert np.abs(replicas.energies(kappa) - before).max() < 1e-3 * before.std()  # 1e4 roundings


@pytest.mark.parametrize("kind", KINDS)
def test_the_samplers_agree_with_reweighted_random_states(kind):
    system, kappa = material(kind, (2, 1, 1))
    rng = np.random.default_rng(1)
    replicas = Replicas(system, rng)
    energy_of, hot = replicas.energy_meter(kappa), []
    for _ in range(3000):
        replicas.randomise(rng)
        hot.append(energy_of(replicas))
    hot = np.transpose(hot)
    beta = 1.3 / hot.std()
    exact = (hot * np.exp(-beta * hot)).sum(axis=1) / np.exp(-beta * hot).sum(axis=1)
    for method, sweeps, bias in ((HeatBath, 3000, 0), (Langevin, 300, 0.02)):
        sampler, drawn = method(system, kappa, beta, Tuning(1, 1), rng), []
        sampler.thermalise(replicas, 30)
        for _ in range(sweeps):
            sampler.sweep(replicas, 1)
            drawn.append(energy_of(replicas))
        means = np.mean(drawn, axis=0)
        error = np.sqrt((means.var(ddof=1) + exact.var(ddof=1)) / len(means))
        assert abs(means.mean() - exact.mean()) < 4 * error + bias * hot.std()


@pytest.mark.parametrize("is_spiral", [False, True])
@pytest.mark.parametrize("kind", KINDS[:3])
def test_the_expansion_has_the_derivatives_of_the_energy(kind, is_spiral):
    definition = random_material(5, (2, 1.5))
    if is_spiral:
        bond = {"offset": [1, 0, 0], "J": [1, 1, 0.3], "dm": [0, 0, 0.4], "biquadratic": 0.2}
        definition = lattice([bond], 2, single_ion={"O40": 0.01})
    model, rng = load_model(definition), np.random.default_rng(0)
    magnet = Magnet(model, units_of(Cluster(model, (1, 1, 1), False), kind), model.flip_energy)
    Z = magnet.normalised(rng.normal(size=(2, magnet.n_levels, 2)) @ [1, 1j])
    k = np.array([0.21, 0, 0]) if is_spiral else None
    here = expand(State(MagneticCell(magnet, np.diag([2, 1, 1])), Z, k))
    step = 1e-4 * rng.normal(size=len(here.slope()))
    below, above = (2 * expand(here.moved(sign * step)).energy for sign in (-1, 1))
    assert (above - below) / 2 == pytest.approx(here.slope() @ step, rel=1e-5)  # step^2
    curvature = above + below - 4 * here.energy
    assert curvature == pytest.approx(step @ here.hessian() @ step, rel=1e-4)


@pytest.mark.parametrize("spin", [1, 1.5])
@pytest.mark.parametrize("engine", ["lswt", "glswt"])
def test_the_biquadratic_neel_state(engine, spin):
    """From Sunny.jl's tests."""
    a, q = -0.4 * np.pi, np.array([[0.12, 0.23, 0.34], [0.41, -0.3, 0.05]])
    model = cubic(spin, np.cos(a), np.sin(a) / spin**2)
    found = spinbench.spectrum(model, engine=engine, q=q, component="trace")
    g = 2 * np.cos(2 * np.pi * q).sum(axis=1)
    expected = (spin * np.cos(a) - (2 * spin - 2 + 1 / spin) * np.sin(a)) * np.sqrt(36 - g**2)
    for energies, each in zip(found.lines.energy, expected, strict=True):
        assert np.abs(energies - each).min() < 1e-6  # the regulator


def test_a_bare_dipole_has_the_classical_polynomial():
    """A ferromagnet along z, with the gap 4 D s^3 and the exchange J + 2 K s^2."""
    s, J, K, D, q = 2, -1, -0.05, 0.02, np.array([[0.12, 0.23, 0.34]])
    model = cubic(s, J, K, single_ion={"Sz^4": -D})
    found = spinbench.spectrum(
        model, engine="lswt", q=q, component="xx", options={"anisotropy": "bare"}
    )
    expected = 4 * D * s**3 - s * (J + 2 * K * s**2) * (6 - 2 * np.cos(2 * np.pi * q).sum())
    assert strongest_lines(found) == pytest.approx(expected)


def test_a_bare_spin_one_half_has_no_single_ion_gap():
    q, model = np.array([[0.12, 0.23, 0.34]]), cubic(0.5, -1, 0, anisotropy=[0, 0, -0.3])
    with pytest.warns(SpinbenchWarning, match="on a spin 1/2 it is a constant"):
        found = spinbench.spectrum(
            model, engine="lswt", q=q, component="trace", options={"anisotropy": "bare"}
        )
    assert strongest_lines(found) == pytest.approx(3 - np.cos(2 * np.pi * q).sum())


@pytest.mark.parametrize("engine", ["lswt", "glswt"])
def test_one_magnon_of_a_ferromagnet_is_exact(engine):
    bonds = [{"offset": [1, 0, 0], "J": -1, "biquadratic": -0.04}]
    model = lattice(bonds, 2, single_ion={"O40": -0.003, "Sz^3": -0.02}) | {"field": [0, 0, 1]}
    grid = {"size": 4, "component": "xx", "omega": "0:16:401", "eta": 0.2}
    exact = spinbench.spectrum(model, engine="ed", **grid)
    assert l1(spinbench.spectrum(model, engine=engine, **grid).values, exact.values) < 1e-5


def test_a_nematic_has_its_known_waves():
    """Laeuchli, Mila and Penc, Phys. Rev. Lett. 97, 087205 (2006), for s = 1."""
    J, K, q = -0.3, -1, np.array([[0.12, 0.23, 0.34], [0.41, -0.3, 0.05]])
    found = spinbench.spectrum(cubic(1, J, K), engine="glswt", q=q, component="trace")
    gamma = np.cos(2 * np.pi * q).mean(axis=1)
    expected = 6 * np.sqrt((J * gamma - K) ** 2 - ((K - J) * gamma) ** 2)
    assert strongest_lines(found) == pytest.approx(expected, rel=1e-6)
    assert found.diagnostics["ordered_moment"] < 1e-6


@pytest.mark.parametrize("engine", ["ll", "gll"])
@pytest.mark.slow
def test_the_cold_dynamics_are_the_spin_waves(engine):
    model = cubic(2, 1, -0.05, single_ion={"O40": -0.004, "O44": 0.003, "O20": -0.1})
    grid = {"q": [[0.25, 0.5, 0.25]], "component": "xx", "omega": "5:45:801", "eta": 0.4}
    waves = spinbench.spectrum(model, engine={"ll": "lswt", "gll": "glswt"}[engine], **grid)
    cold = spinbench.spectrum(
        model, engine=f"{engine}-sc", size="4,2,4", kT=0.03, samples=16, **grid
    )
    peaks = [each.omega[each.values.argmax()] for each in (cold, waves)]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.01)  # thermal softening, and the grid
