"""Symmetries are found when a model has them, and only then."""

import numpy as np
import pytest
from brute_force import random_model

from references.exact.blocks.sectors import Sectors
from references.exact.symmetry.group import Symmetries
from references.exact.symmetry.transitions import Decomposition
from spinmodel import Cluster, Problem, load_model

LADDER = load_model("ladder")


def altered(**changes):
    return load_model({**LADDER.definition, **changes})


def with_last_leg(J):
    *bonds, last = LADDER.definition["bonds"]
    return altered(bonds=[*bonds, {**last, "J": J}])


def symmetries(model, length, periodic=True):
    return Symmetries(Cluster(model, (length, 1, 1), periodic))


@pytest.mark.parametrize(
    ("model", "spin", "order"),
    [
        (LADDER, "SU(2)", 10),
        (altered(field=[0.1, 0.2, 0.3]), "Sz", 10),
        (with_last_leg(0.3 + 1e-9), "SU(2)", 5),
        (with_last_leg([0.3, 0.3 + 1e-9, 0.3]), "Sz", 5),
        (with_last_leg([0.1, 0.2, 0.3]), "parity of Sz", 5),
        (random_model(0), "5 translations", 5),
    ],
)
def test_what_is_found(model, spin, order):
    found = symmetries(model, 5)
    assert str(found).split(", ")[0] == spin
    assert len(found.momenta) == order


def test_an_open_random_model_has_none():
    assert str(symmetries(random_model(0), 3, periodic=False)) == "none"


def test_a_doubled_cell_keeps_the_shorter_translation():
    sites = [{"name": name, "position": [i / 2, 0, 0], "spin": 0.5} for i, name in enumerate("ab")]
    bonds = [{"sites": ["a", "b"], "J": 1}, {"sites": ["b", "a"], "offset": [1, 0, 0], "J": 1}]
    assert symmetries(load_model({"sites": sites, "bonds": bonds}), 4).orders == (8,)


@pytest.mark.parametrize(
    ("model", "length", "real"),
    [(LADDER, 4, True), (load_model("dm-chain"), 5, True), (random_model(2), 3, False)],
)
def test_the_blocks_hold_every_level_once(model, length, real):
    found = symmetries(model, length)
    blocks = Sectors(found).blocks
    levels = [
        np.linalg.eigvalsh(block.matrix.toarray()) + shift + found.hamiltonian.constant
        for block in blocks
        for shift in block.zeeman_energies
    ]
    cluster = Cluster(model, (length, 1, 1))
    expected = np.linalg.eigvalsh(cluster.local_hamiltonian(range(cluster.n_sites)))
    assert np.sort(np.concatenate(levels)) == pytest.approx(expected, abs=1e-11)  # rounding
    assert all(np.isrealobj(block.matrix) for block in blocks) == real


def test_equivalent_wave_vectors_and_components_share_a_channel():
    problem = Problem.of(LADDER, 8, q=[[h / 8, 1, 0] for h in range(8)], component="trace")
    channels = Decomposition(problem, Symmetries(problem.cluster))
    assert len(channels.operators) == 5  # q and -q are one
    assert channels.mixing.sum(axis=1) == pytest.approx(3)
