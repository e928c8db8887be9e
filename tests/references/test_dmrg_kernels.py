"""The DMRG engines' short cuts against the long way round, and their warning of echoes."""

from functools import reduce

import numpy as np
import pytest

from references.dmrg import TangentSpace
from references.dmrg.chain import Chain
from references.dmrg.ground.one_site import polished, random_state
from references.dmrg.ground.two_site import Solver
from references.dmrg.spectra.tangent import _with_whole_multiplets
from references.dmrg.tensors.gates import apply_gate, joined, split
from references.dmrg.tensors.mpo import variance
from references.dmrg.tensors.mps import canonical
from spinmodel import Cluster, Context, Problem, load_model


def ladder(rungs, Jp):
    return Chain(Cluster(load_model("ladder", {"Jp": Jp}), (rungs, 1, 1), False))


@pytest.mark.parametrize("n_charges", [1, 3])
@pytest.mark.parametrize("most", [4, 100])
def test_a_gate_and_a_split_are_those_of_a_dense_svd(n_charges, most):
    rng = np.random.default_rng(n_charges)
    left, s, middle, t, right = (rng.integers(n_charges, size=n) for n in (9, 3, 8, 4, 10))
    middle, right = middle + n_charges // 2, right + n_charges - 1

    def noise(allowed):
        return allowed * (rng.normal(size=allowed.shape) + 1j * rng.normal(size=allowed.shape))

    A = noise(np.add.outer(left, s)[..., None] == middle)
    B = noise(np.add.outer(middle, t)[..., None] == right)
    levels = np.add.outer(s, t).ravel()
    gate, schmidt = noise(levels[:, None] == levels), np.geomspace(1, 1e-4, len(left))
    exact = (gate @ np.tensordot(A, B, 1).reshape(9, 12, 10)).reshape(27, 40)
    weighted = np.repeat(schmidt, 3)[:, None] * exact
    _, singular, V = np.linalg.svd(weighted, full_matrices=False)
    shares = singular**2 / np.sum(singular**2)
    kept = min(most, np.count_nonzero(shares > 1e-7))

    charges = left, s, t, -right
    pair = joined(A.ravel(), B.ravel(), middle, charges)
    apply_gate(gate.ravel(), pair, charges)
    first, second, bond, values, discarded = split(pair, schmidt, charges, most, 1e-7, 1e-13)
    first, second, norm = (
        first.reshape(27, -1),
        second.reshape(-1, 40),
        np.linalg.norm(singular[:kept]),
    )
    # Rounding of 1e-16 in rho turns a vector of the weight 1e-7 by 1e-9.
    assert first @ second == pytest.approx(exact @ V[:kept].conj().T @ V[:kept] / norm, abs=1e-7)
    assert values == pytest.approx(singular[:kept] / norm, abs=1e-10)
    assert discarded == pytest.approx(shares[kept:].sum(), abs=1e-12)
    assert not first[np.add.outer(left, s).ravel()[:, None] != bond].any()


def test_the_variance_is_that_of_the_matrix():
    site = {"name": "a", "position": [0, 0, 0], "spin": 1}
    bond = {"sites": ["a", "a"], "offset": [1, 0, 0], "J": [1, 0.4, -0.7]}
    model = load_model({"field": [0.1, 0.3, 0.2], "sites": [site], "bonds": [bond]})
    chain = Chain(Cluster(model, (4, 1, 1), False))
    state = random_state(chain, 0)
    vector = reduce(lambda a, b: np.tensordot(a, b, 1), state.tensors).ravel()
    H = np.ones((1, 1, 1))
    for W in chain.mpo:
        H = np.einsum("alb,srlt->asrbt", H, W).reshape(len(H) * len(W), W.shape[1], -1)
    image = H[:, 0] @ vector
    expected = np.vdot(image, image) - np.vdot(vector, image) ** 2
    assert variance(state, chain.mpo) == pytest.approx(expected.real, rel=1e-10)


def test_a_polished_state_is_settled_only_if_tenpy_cannot_better_it():
    chain = ladder(8, 0.3)
    start = random_state(chain, 8)
    found = polished(chain, start, 128)
    assert found.settled
    # Each discards 1e-12 at each bond, at a cost of a few energy scales.
    assert found.energy == pytest.approx(Solver(chain).refine(start, 128).energy, abs=5e-11)
    assert not polished(chain, start, 12).settled


def test_echoes_that_dip_below_zero_are_reported_with_remedies_that_work():
    def run(eta, **options):
        grid = {"q": [(n / 8, 1, 0) for n in range(5)], "omega": "0:3:601", "eta": eta}
        problem = Problem.of(load_model("ladder", {"Jp": 0.5}), 6, periodic=False, **grid)
        found = TangentSpace()(problem, options, Context(threads=1))
        return -found.values.min() / found.values.max(), found.warnings

    dip, (warning,) = run(0.05)
    assert dip > 0.05
    assert f"dips below zero by {dip:.0%}" in warning
    assert run(float(warning.split("an eta of ")[1].split()[0]))[0] < 0.05
    dip, warnings = run(0.05, sources="all")
    assert dip < 1e-4  # the convergence of Lanczos
    assert not warnings


def test_a_rough_tangent_space_ends_with_a_whole_multiplet():
    """The ladder's Schmidt states are a singlet and then triplets, so the eighth begins one."""
    chain = ladder(8, 0.3)
    schmidt = canonical(polished(chain, random_state(chain, 8), 128).state).schmidt[4]
    assert [_with_whole_multiplets(size, schmidt) for size in (2, 7, 8, 99)] == [2, 7, 10, 99]
