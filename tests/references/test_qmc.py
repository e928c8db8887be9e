"""Quantum Monte Carlo against exact diagonalisation, and what it refuses."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import spinbench
from references.qmc.binning import Binned
from references.qmc.vertices import Vertices
from references.qmc.xxz import XXZ
from spinmodel import Cluster, Context, Problem, Refusal, load_model
from spinmodel.moments.decay import sharp_modes

QMC, ED = spinbench.engine("qmc"), spinbench.engine("ed")
FAR = 4.5  # errors. With 32 blocks, noise passes this once in 10,000 values


def site(name="a", spin=0.5, position=(0, 0, 0), **more):
    return {"name": name, "position": list(position), "spin": spin, **more}


def bond(offset, J, sites="aa", **more):
    return {"sites": list(sites), "offset": list(offset), "J": J, **more}


def chain(J, spin=0.5, field=0, **more):
    sites = [site(spin=spin, **more)]
    return {"field": [0, 0, field], "sites": sites, "bonds": [bond((1, 0, 0), J)]}


def posed(model, size, kT, **keywords):
    problem = Problem.of(load_model(model), size, kT=kT, **keywords)
    return replace(problem, tau=(0.13 / kT, 0.7 / kT))


def misses(problem, samples, seed=0):
    """By how many errors each quantity is off at each q, and the result."""
    found = QMC.moments_of(problem, {"samples": samples, "seed": seed})
    exact, errors = ED.moments_of(problem).columns(), found.errors.columns()
    known = {name: x for name, x in found.columns().items() if name != "second"}
    return {name: ((x - exact[name]) / errors[name])[0] for name, x in known.items()}, found


def random_model(rng):
    """Two unlike spins on a ring or a plane, with XXZ bonds, anisotropy and a field about a random
    axis. The transverse signs are those of a random turn of one sublattice."""
    axis = Rotation.random(None, rng).as_matrix()[2]
    along, flipped = np.outer(axis, axis), rng.choice([-1, 1])

    def xxz(sign):
        return (
            sign * rng.uniform(0.3, 1) * (np.eye(3) - along) + rng.normal(0, 0.7) * along
        ).tolist()

    spins = [0.5, float(rng.choice([1, 1.5]))]
    sites = [
        site(name, spin, position, anisotropy=(rng.normal(0, 0.4) * (spin > 0.5) * along).tolist())
        | {"g": (2 * np.eye(3) + rng.uniform(0, 1) * along).tolist()}
        for name, spin, position in zip("ab", spins, [(0, 0, 0), (0.3, 0.2, 0.1)], strict=True)
    ]
    bonds = [
        bond((0, 0, 0), xxz(flipped), "ab"),
        bond((1, 0, 0), xxz(flipped), "ba"),
        bond((1, 0, 0), xxz(-1), "aa"),
    ]
    return {"field": (rng.uniform(0, 1.5) * axis).tolist(), "sites": sites, "bonds": bonds}


@pytest.mark.parametrize("component", ["zz", "neutron"])
def test_a_random_model_matches_ed(component):
    model = random_model(np.random.default_rng(len(component)))
    off, found = misses(posed(model, 3, kT=0.5, component=component), samples=8192)
    assert np.abs(list(off.values())).max() < FAR
    assert (found.errors.weight < 0.05 * found.weight).all() and not found.warnings


@pytest.mark.slow
def test_the_errors_cover_as_they_should():
    """One value from each of 100 models, so that the values are independent."""
    rng, picked, every = np.random.default_rng(0), [], []
    for seed in range(100):
        component = str(rng.choice(["xx", "zz", "trace", "perp", "neutron"]))
        problem = posed(random_model(rng), 3, kT=rng.uniform(0.2, 1.5), component=component)
        values = np.ravel(list(misses(problem, 4096, seed)[0].values()))
        picked.append(rng.choice(values))
        every.extend(values)
    assert 90 <= np.sum(np.abs(picked) < 2) <= 99
    assert 0.92 < np.mean(np.abs(every) < 2) < 0.98


ION = {"field": [0, 0, 0.4], "sites": [site(spin=2, single_ion={"O40": 0.005, "O20": -0.05})]}
DM = {"sites": [site(spin=1)], "bonds": [bond((1, 0, 0), [0, 0, 0.5], dm=[0, 0, 1])]}
ISING_RUNGS = {
    "sites": [site()],
    "bonds": [bond((1, 0, 0), 1), bond((2, 0, 0), [0, 0, 0.6])],
}
MIXED_SIGNS = {"sites": [site()], "bonds": [bond((1, 0, 0), -1), bond((0, 1, 0), 0.4)]}
CASES = {
    "a tilted square": ("square-afm", "3,1;-1,3", 0.3),
    "a ladder": ("ladder", 4, 0.3),
    "a ferromagnet of spin 3/2": (chain(-1, spin=1.5), 4, 0.7),
    "ferromagnetic and antiferromagnetic bonds": (MIXED_SIGNS, "4,2", 0.5),
    "the XY chain": (chain([1, 1, 0]), 6, 0.3),
    "the Ising chain in a field": (chain([0, 0, 1], field=0.5), 5, 0.5),
    "frustrated Ising bonds": (ISING_RUNGS, 8, 0.4),
    "a single ion": (ION, 1, 0.5),
    "a twist that fits the ring": (DM, 4, 0.5),
    "a strong easy axis": (chain([1, 1, 6]), 8, 0.8),
    "a strong single-ion axis": (chain(1, spin=1, anisotropy=[0, 0, -2]), 4, 0.8),
    "just below saturation": (chain(1, field=1.9), 8, 0.1),
}


QUICK = ("a ladder", "frustrated Ising bonds", "a single ion", "a twist that fits the ring")


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=() if case in QUICK else pytest.mark.slow) for case in CASES]
)
@pytest.mark.parametrize("component", ["zz", "xx"])
def test_a_special_case_matches_ed(case, component):
    off, found = misses(posed(*CASES[case], component=component), samples=4096)
    assert np.abs(list(off.values())).max() < FAR
    assert np.median(found.errors.weight / found.weight.max()) < 0.1


def test_magnons_that_differ_at_q_and_minus_q_have_all_but_the_first_moment():
    off, found = misses(posed(DM | {"field": [0, 0, 1]}, 4, 0.5, component="xx"), samples=4096)
    assert np.isnan(off.pop("first")).tolist() == [False, True, False, True]
    assert np.abs(list(off.values())).max() < FAR
    assert "first moment is not known" in found.warnings[0]


def test_a_saturated_magnet_has_its_magnon_and_its_bragg_peak():
    """Above the field 2J, the magnon has the energy field - J + J cos 2 pi h, and weighs 1/2."""
    problem = posed(chain(1, field=3), 8, kT=0.1, component="trace")
    found = QMC.moments_of(problem, {"samples": 4096})
    modes, exact = sharp_modes(found), 2 + np.cos(2 * np.pi * problem.q[1:, 0])
    assert found.diagnostics["bragg"][0].tolist() == [1] + [0] * 7
    assert np.isnan(modes.energy[0, 0])
    assert (np.abs(modes.energy[0, 1:] - exact) < FAR * modes.energy_error[0, 1:]).all()
    assert (np.abs(modes.weight[0, 1:] - 0.5) < FAR * modes.weight_error[0, 1:]).all()


def test_the_threads_do_not_change_the_result_and_the_seed_does():
    problem = posed("square-afm", "4,4", kT=0.5)
    one, three, other = (
        QMC.moments_of(problem, {"samples": 512, "seed": seed}, Context(threads)).to_dataframe()
        for seed, threads in [(1, 1), (1, 3), (2, 1)]
    )
    assert one.equals(three) and not one.equals(other)


def test_the_unit_of_energy_does_not_matter():
    first, second = (
        QMC.moments_of(posed(chain([J, J, 2 * J], 1, J), 4, kT=J), {"samples": 4096})
        for J in (1, 1e-6)
    )
    scaled, errors = second.in_other_unit(1e6), first.errors.columns()
    for name in ("weight", "chi", "first", "G_1"):
        difference = first.columns()[name] - scaled.columns()[name]
        assert (np.abs(difference) < FAR * np.sqrt(2) * errors[name]).all()


def test_a_run_that_is_frozen_in_domains_says_so():
    found = QMC.moments_of(
        posed(chain([0, 0, 1], 3, anisotropy=[0, 0, -5]), 64, kT=0.5), {"samples": 2048}
    )
    assert "has not converged" in found.warnings[0] and not found.diagnostics["converged"][0]


def test_drift_and_disagreement_are_told_from_noise():
    noise = np.random.default_rng(0).normal(size=(8, 16, 500))
    assert not Binned(noise).drifts(500).any() and not Binned(noise).disagrees(500).any()
    assert Binned(noise + 4 * (np.arange(16) < 4)[:, None]).drifts(500).all()
    assert Binned(noise + 4 * (np.arange(8) < 2)[:, None, None]).disagrees(500).all()


@pytest.mark.parametrize("seed", range(4))
def test_scattering_is_in_detailed_balance(seed):
    cluster = Cluster(load_model(random_model(np.random.default_rng(seed))), 3)
    for each in map(Vertices.with_fewest_bounces, XXZ.of(cluster).bonds):
        outcomes, weights = each.exits
        flows = np.einsum("vcaa->vca", weights)[..., None] * each.probabilities()
        flows[each.weights == 0] = 0
        _, charge, entrance, way_out = np.indices(flows.shape)
        backwards = flows[outcomes, charge, way_out, entrance]
        assert flows.any() and np.allclose(flows[flows > 1e-12], backwards[flows > 1e-12])


@pytest.mark.parametrize(
    ("model", "size", "keywords", "message"),
    [
        ("triangular-afm", "6,6", {}, r"loop of 3 bonds through the sites .* is frustrated"),
        ("heisenberg-chain", 21, {}, r"loop of 21 bonds.*winds round"),
        ("kitaev-honeycomb", "2,2", {}, "conserved component.* the bond from"),
        ("bilinear-biquadratic-chain", 4, {}, "biquadratic"),
        (chain([1, 1, 2]) | {"field": [1, 0, 0]}, 4, {}, "the field on 'a'.* along 0,0,1"),
        (chain(1, 1, anisotropy=[1, 2, 4]), 4, {}, "the anisotropy on 'a' conserves none"),
        ("square-afm", "4,4", {"kT": 0}, "needs kT > 0"),
        ("square-afm", "4,4", {"kT": "inf"}, "linked-cluster is exact"),
        ("square-afm", "4,4", {"kT": 1e-9}, "higher kT"),
        ("square-afm", "4,4", {"open": True}, "periodic"),
        ("square-afm", "4,4", {"nu": 1}, "--tau"),
    ],
)
def test_refusals_name_the_cause(model, size, keywords, message):
    with pytest.raises(Refusal, match=message):
        spinbench.moments(model, engine="qmc", size=size, **{"kT": 1, "jobs": 1, **keywords})
