"""The DMRG engines on small clusters, against dense matrices and closed forms."""

import json
import subprocess
import sys
from functools import reduce

import numpy as np
import pytest
from brute_force import brute_force, l1, random_model
from scipy import sparse
from threadpoolctl import threadpool_info

from references.dmrg import CorrectionVector, TangentSpace, TimeEvolution
from spinmodel import Context, InputError, Problem, Refusal, load_model
from spinmodel.hamiltonian.operators import product_spins, spin_matrices
from spinmodel.measurement.lines import broaden, lorentzian

ENGINES = [TimeEvolution(), CorrectionVector(), TangentSpace()]
each_engine = pytest.mark.parametrize("engine", ENGINES, ids=lambda engine: engine.name)

# The agreement with exact diagonalisation that the engines promise with their default options.
PROMISED = 0.005
# A complete tangent space is exact, and its Lanczos recursion stops at a change of 2e-4.
EXACT = 2e-4

GROUND_LEVELS = {}


def remember(key, compute):
    name = json.dumps(key)
    if name not in GROUND_LEVELS:
        GROUND_LEVELS[name] = compute()
    return GROUND_LEVELS[name]


def run(engine, problem, **options):
    return engine(problem, options, Context(threads=1, remember=remember))


def open_problem(model, size, q=(0.3, 0, 0), **arguments):
    return Problem.of(model, size, periodic=False, q=q, **arguments)


def lattice(spin, *bonds, field=(0, 0, 0), anisotropy=(0, 0, 0)):
    """One spin per cell; each bond is (offset, J) or (offset, J, dm)."""
    site = {"name": "a", "position": [0, 0, 0], "spin": spin, "anisotropy": anisotropy}
    keys = ("offset", "J", "dm")
    entries = [{"sites": ["a", "a"], **dict(zip(keys, bond, strict=False))} for bond in bonds]
    return load_model({"field": field, "sites": [site], "bonds": entries})


def mixed_chain(first, second):
    """Two alternating spins with antiferromagnetic exchange."""
    sites = [
        {"name": "a", "position": [0, 0, 0], "spin": first},
        {"name": "b", "position": [0.5, 0, 0], "spin": second},
    ]
    return load_model({"sites": sites, "bonds": [{"distance": 0.5, "J": 1}]})


X, XX, Y = (1, 0, 0), (2, 0, 0), (0, 1, 0)


def ladder_at_zero_Sz(problem):
    """S^zz of an isotropic S = 1/2 cluster with a singlet ground state, from its Sz = 0 block."""
    cluster, n = problem.cluster, problem.cluster.n_sites

    def spin(i, a):
        factors = [sparse.eye(2**i), spin_matrices(0.5)[a], sparse.eye(2 ** (n - 1 - i))]
        return reduce(sparse.kron, factors).tocsr()

    terms = [(i, j, a, J[a, a]) for (i, j), J in cluster.couplings.items() for a in range(3)]
    H = sum(J * spin(i, a) @ spin(j, a) for i, j, a, J in terms).real
    Sz = np.array([spin(i, 2).diagonal().real for i in range(n)])
    block = np.flatnonzero(Sz.sum(axis=0) == 0)
    energies, states = np.linalg.eigh(H[block][:, block].toarray())
    weights = np.abs(cluster.phases(problem.q) @ Sz[:, block] * states[:, 0] @ states) ** 2
    return broaden(energies - energies[0], weights, problem.eta, problem.omega)[None]


def from_sources(problem, sources):
    """The spectrum of a single ground state that is excited only on the sites `sources`."""
    cluster = problem.cluster
    energies, states = np.linalg.eigh(cluster.local_hamiltonian(range(cluster.n_sites)))
    spins = product_spins([cluster.site(i).spin for i in range(cluster.n_sites)])
    phases = np.exp(2j * np.pi * problem.q @ cluster.positions.T)
    weights = 0
    for axis in problem.axes:
        amplitudes = spins[:, axis] @ states[:, 0] @ states.conj()
        bra, ket = phases @ amplitudes, phases[:, sources] @ amplitudes[sources]
        weights = weights + (bra.conj() * ket).real / len(sources)
    return broaden(energies - energies[0], weights, problem.eta, problem.omega)[None]


@each_engine
def test_six_rungs_agree_with_exact_diagonalisation(engine):
    problem = open_problem(load_model("ladder", {"Jp": 0.5}), 6, (0.5, 1, 0))
    spectrum = run(engine, problem, sources="all")
    assert l1(spectrum.values, ladder_at_zero_Sz(problem)) < PROMISED
    assert not spectrum.warnings
    assert spectrum.diagnostics["l1_estimate"] < PROMISED
    # The weight is lost only to truncation, and to single precision.
    assert spectrum.diagnostics["sum_rule"] == pytest.approx(1, abs=1e-4)
    assert 1 < spectrum.diagnostics["bond_dimension"] <= 64
    assert spectrum.diagnostics["truncation_error"] < 1e-4


@each_engine
def test_spin_one_chain_with_field_and_dm_agrees_with_exact_diagonalisation(engine):
    problem = open_problem(lattice(1, (X, 1, (0, 0.2, 0.3)), field=(0.3, 0, 0.7)), 5)
    spectrum = run(engine, problem, sources="all")
    assert l1(spectrum.values, brute_force(problem)) < PROMISED
    assert not spectrum.warnings


@each_engine
@pytest.mark.parametrize(
    ("model", "size", "sources"),
    [
        pytest.param(random_model(3, (0.5, 1.5)), 2, [0, 1], id="no symmetry"),
        pytest.param(lattice(0.5, (X, 1), (XX, 0.3)), 4, [1], id="second neighbours"),
        pytest.param(lattice(0.5, (X, 1), (Y, 0.6)), (2, 3), [0, 3], id="strip along y"),
    ],
)
def test_centre_sources(engine, model, size, sources):
    q = [(0.5, 0.2, 0), (-0.5, 0.2, 0)]
    problem = open_problem(model, size, q, component="yy", eta=0.3)
    assert l1(run(engine, problem).values, from_sources(problem, sources)) < PROMISED


@each_engine
def test_isolated_dimer_has_one_line_of_weight_one_half(engine):
    problem = open_problem(load_model("ladder"), 1, (0, 1, 0), eta=0.1)
    expected = 0.5 * lorentzian(problem.omega - 1, problem.eta)
    assert l1(run(engine, problem).values[0, 0], expected) < PROMISED


@each_engine
def test_sign_of_q(engine):
    h = np.array([0.25, -0.25, 0.1])
    q = np.outer(h, X)
    problem = open_problem(load_model("dm-chain"), 16, q, component="xx", eta=1, omega="-10:30:801")
    values = run(engine, problem).values[0]
    # Half the inelastic trace weight. A magnon, of speed 2, that reaches the nearer end (8 sites
    # away) is damped by exp(-4) = 0.02.
    expected = 0.5 * lorentzian(problem.omega - 10 - 2 * np.sin(2 * np.pi * h)[:, None], 1)
    assert l1(values, expected) < 0.02


GROUND_LEVEL_CASES = {
    "doublet": (lattice(0.5, (X, 1)), 5),
    "triplet": (lattice(1, (X, 1)), 3),
    "ferromagnet": (lattice(0.5, (X, -1)), 6),
    "ferrimagnet": (mixed_chain(0.5, 1), 3),
    "Sz = +-3": (lattice(0.5, (X, (-0.5, -0.5, -1))), 6),
    "partly polarised": (lattice(0.5, (X, 1), field=(0, 0, -1.2)), 6),
    "conserved tilted axis": (lattice(1, (X, 1, (0.2, 0.2, 0.1)), field=(1, 1, 0.5)), 4),
    "Kramers pair": (lattice(0.5, (X, (1, 0.7, 0.4), (0.1, 0.2, 0))), 5),
    "two Ising states in one sector": (lattice(0.5, (X, (0, 0, 1))), 6),
    "singlet and triplet": (lattice(0.5, (X, 0)), 2),
    "one spin": (lattice(2, anisotropy=(0.1, 0, -1), field=(0.3, 0, 0)), 1),
    "blocks of one spin": (mixed_chain(1.5, 1), 2),
}


@pytest.mark.parametrize(("model", "size"), GROUND_LEVEL_CASES.values(), ids=GROUND_LEVEL_CASES)
def test_the_ground_level_is_found_and_averaged_over(model, size):
    problem = open_problem(model, size, [(0, 0, 0), (0.3, 0, 0)], component="xx", eta=0.2)
    spectrum = run(TangentSpace(), problem, sources="all")
    assert l1(spectrum.values, brute_force(problem)) < EXACT
    H = problem.cluster.local_hamiltonian(range(problem.cluster.n_sites))
    # DMRG discards a weight of 1e-12 at each bond.
    assert spectrum.diagnostics["ground_energy"] == pytest.approx(
        np.linalg.eigvalsh(H)[0], abs=1e-8
    )
    assert not spectrum.warnings


@each_engine
def test_trace_with_elastic_line_in_a_field(engine):
    model, _ = GROUND_LEVEL_CASES["partly polarised"]
    problem = open_problem(model, 4, (1 / 3, 0, 0), component="trace", eta=0.3)
    assert l1(run(engine, problem, sources="all").values, brute_force(problem)) < PROMISED


def test_a_level_too_degenerate_to_average_is_reported():
    spectrum = run(TangentSpace(), open_problem(lattice(0.5, (X, 0)), 6))
    assert any("too degenerate" in text for text in spectrum.warnings)


@each_engine
@pytest.mark.parametrize("sources", ["centre", "all"])
def test_a_conserved_operator_gives_no_spectrum(engine, sources):
    spectrum = run(engine, open_problem(load_model("ladder"), 3, (0, 0, 0)), sources=sources)
    assert not spectrum.values.any()
    assert not spectrum.warnings


@each_engine
def test_too_small_a_bond_dimension_is_reported(engine):
    problem = open_problem(lattice(0.5, (X, 1)), 6, (0.5, 0, 0), eta=0.2, omega="0:3:31")
    spectrum = run(engine, problem, sources="all", bond_dimension="2")
    assert spectrum.diagnostics["l1_estimate"] > 0.01
    assert any("option bond_dimension" in text for text in spectrum.warnings)


def test_an_unconverged_ground_state_is_reported():
    problem = open_problem(lattice(0.5, (X, 1)), 6, eta=0.2)
    spectrum = run(TangentSpace(), problem, ground_bond_dimension=3)
    assert any("ground_bond_dimension" in text for text in spectrum.warnings)


def test_tangent_space_of_a_weakly_entangled_state_is_filled_up():
    # The Majumdar-Ghosh state has two Schmidt states, too few to hold its pairs of spinons.
    problem = open_problem(lattice(0.5, (X, 1), (XX, 0.5)), 8, (0.4, 0, 0))
    assert l1(run(TangentSpace(), problem, sources="all").values, brute_force(problem)) < EXACT


def test_correction_vectors_at_a_handful_of_energies():
    problem = open_problem(load_model("ladder", {"Jp": 0.5}), 6, (0.5, 1, 0), omega=[-1, 0.7, 1.2])
    values = run(CorrectionVector(), problem, sources="all").values
    np.testing.assert_allclose(values, ladder_at_zero_Sz(problem), rtol=PROMISED)


@each_engine
def test_the_energy_unit_does_not_matter(engine):
    def values(unit):
        model = load_model("ladder", {"J": unit, "Jp": 0.3 * unit})
        omega = unit * np.linspace(-1, 3, 41)
        problem = open_problem(model, 3, (0.5, 1, 0), eta=0.3 * unit, omega=omega)
        return unit * run(engine, problem).values

    # Scaling by a power of two is exact, and leaves only the rounding of the last steps.
    np.testing.assert_allclose(values(2.0**-20), values(1), rtol=1e-9)


def test_another_eta_repeats_nothing():
    engine, model = TangentSpace(), load_model("ladder")
    narrow, wide = (open_problem(model, 4, (0.5, 1, 0), eta=eta) for eta in (0.05, 0.2))
    options = engine.parse_options()
    assert engine.resolution(narrow, options) == engine.resolution(wide, options)
    again = run(engine, narrow).broaden(wide.eta, wide.omega)
    np.testing.assert_array_equal(again.values, run(engine, wide).values)


def test_the_engines_share_one_ground_state_and_the_cache_changes_nothing(tmp_path, capfd):
    problem = open_problem(load_model("ladder"), 3, (0.5, 1, 0), eta=0.5)
    keys, file = set(), tmp_path / "ground.npz"

    def from_disk(key, compute):
        keys.add(json.dumps(key))
        if not file.exists():
            np.savez(file, **compute())
        return dict(np.load(file, allow_pickle=False))

    for engine in ENGINES:
        progress = []
        cached = engine(problem, None, Context(1, progress.append, from_disk))
        np.testing.assert_array_equal(cached.values, engine(problem, None, Context(1)).values)
        assert progress == sorted(progress)
        assert (progress[0], progress[-1]) == (0, 1)
    assert len(keys) == 1
    assert capfd.readouterr() == ("", "")


@each_engine
@pytest.mark.parametrize(
    ("model", "size", "arguments", "remedy"),
    [
        (lattice(0.5, (X, 1)), 10, {"periodic": True}, "add --open"),
        (lattice(0.5, (X, 1)), 10, {"kT": (0, 1)}, "--kT 0"),
        (lattice(0.5, (X, 1)), 10, {"eta": 1e-7}, "eta of at least"),
        (lattice(0.5, (X, 1)), 10**7, {}, "smaller size"),
        (lattice(0.5, (X, 1), (Y, 1)), (20, 20), {}, "narrower"),
        (lattice(20, (X, 1)), 10, {}, "lswt"),
    ],
)
def test_refusals_name_the_remedy(engine, model, size, arguments, remedy):
    problem = Problem.of(model, size, q=(0, 0, 0), omega=[1], **{"periodic": False, **arguments})
    with pytest.raises(Refusal, match=remedy):
        engine(problem)


@each_engine
def test_options_are_checked(engine):
    problem = open_problem(load_model("ladder"), 50)
    with pytest.raises(InputError, match="sources"):
        engine(problem, {"sources": "some"})
    with pytest.raises(Refusal, match="Lower the options bond_dimension"):
        engine(problem, {"bond_dimension": "100000"})


@each_engine
def test_blas_has_one_thread_however_many_are_offered(engine):
    threads = set()

    def note_threads(fraction):
        threads.update(p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas")

    problem = open_problem(load_model("ladder"), 2, eta=0.5)
    engine(problem, None, Context(threads=2, progress=note_threads))
    assert threads == {1}


def test_importing_the_engines_does_not_import_tenpy():
    code = "import sys, references.dmrg; sys.exit('tenpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False, timeout=60).returncode == 0
