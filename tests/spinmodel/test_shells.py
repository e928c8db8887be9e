import itertools
import warnings

import numpy as np
import pytest

import spinbench
from spinmodel import InputError, load_model

HONEYCOMB = {
    "lattice": [[6.867, 0, 0], [-3.4335, 5.947, 0], [0, 0, 20]],
    "positions": [[0.333, 0.667, 0], [0.667, 0.333, 0]],
}


def definition(lattice, positions, *bonds):
    """A bond is a distance or an entry's keys. The nth has J = n."""
    sites = [{"name": f"s{n}", "position": list(p), "spin": 1.5} for n, p in enumerate(positions)]
    entries = [
        {"J": n} | (bond if isinstance(bond, dict) else {"distance": bond})
        for n, bond in enumerate(bonds, 1)
    ]
    return {"lattice": np.array(lattice).tolist(), "sites": sites, "bonds": entries}


def loaded(lattice, positions, *bonds):
    """The model's bonds, and its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = load_model(definition(lattice, positions, *bonds))
    return model.bonds, [str(warning.message) for warning in caught]


def counts(bonds):
    return np.bincount([int(bond.J[0, 0]) for bond in bonds])[1:].tolist()


def hexagonal(a, c):
    return np.array([[a, 0, 0], [-a / 2, a * 3**0.5 / 2, 0], [0, 0, c]])


@pytest.mark.parametrize("distance", [3.96, 3.965, 3.972])
def test_the_rounded_honeycomb_has_its_three_bonds(distance):
    bond = {"distance": distance, "J": -2}
    with warnings.catch_warnings(action="error"):
        model = load_model(definition(HONEYCOMB["lattice"], HONEYCOMB["positions"], bond))
    assert len(model.bonds) == 3
    assert model.sites[0].position.tolist() == [0.333, 0.667, 0]
    lines = spinbench.spectrum(model, engine="lswt", q=[1, 0, 0], cache=False).lines
    assert lines.energy.max() == pytest.approx(18, abs=1e-5)  # 2 z |J| s; the regulator is 1e-8


def crystals(rng):
    """Name, lattice, exact positions, and whether those are simple fractions."""
    a, c, x, z = rng.uniform(3, 8), rng.uniform(15, 40), *rng.uniform(0.05, 0.14, 2)
    thirds = np.array([[1, 2, 0], [2, 1, 0]]) / 3
    centring = np.array([[0, 0, 0], [2, 1, 1], [1, 2, 2]]) / 3
    kagome = np.array([[1, 2, 0], [4, 5, 0], [1, 5, 0]]) / 6
    u, v = 0.4 + x, z
    general = np.array([[u, v, 0], [-v, u - v, 0], [v - u, -u, 0]])
    orthohexagonal = np.array([[0, 0, 0], [0, 2, 0], [3, 3, 0], [3, 5, 0]]) / 6
    dimers = np.concatenate([centring + np.array([0, 0, s * z]) for s in (1, -1)])
    return [
        ("triangular", hexagonal(a, c), np.zeros((1, 3)), False),
        ("honeycomb", hexagonal(a, c), thirds, True),
        ("kagome", hexagonal(a, c), kagome, True),
        ("hcp", hexagonal(a, 1.55 * a), thirds + np.array([[0, 0, 0.25], [0, 0, 0.75]]), True),
        ("rhombohedral", hexagonal(a, 3.1 * a), centring, True),
        ("orthohexagonal", np.diag([a, a * 3**0.5, c]), orthohexagonal, True),
        ("shifted honeycomb", hexagonal(a, c), thirds + np.array([x, z, 0]), False),
        ("6c of R-3m", hexagonal(a, c), dimers % 1, False),
        ("3j of P-6", hexagonal(a, c), general % 1, False),
    ]


def exact_shells(lattice, positions, count):
    """The first lengths, by brute force, each with its pairs in both directions."""
    shells = {}
    for i, j in itertools.product(range(len(positions)), repeat=2):
        for offset in itertools.product(range(-3, 4), repeat=3):
            length = np.linalg.norm((positions[j] - positions[i] + offset) @ lattice)
            shells.setdefault(round(length, 7), set()).add((i, j, offset))
    return sorted(shells.items())[1 : count + 1]


def both_ways(bonds):
    forward = {(bond.i, bond.j, tuple(bond.offset)) for bond in bonds}
    return forward | {(j, i, tuple(-n for n in offset)) for i, j, offset in forward}


def written(values, decimals, cut):
    return np.trunc(values * 10**decimals + 1e-9) / 10**decimals if cut else values.round(decimals)


@pytest.mark.parametrize("decimals", [2, 3, 4])
@pytest.mark.parametrize("cut", [False, True])
def test_no_rounded_shell_is_split_or_merged_in_silence(decimals, cut):
    rng = np.random.default_rng([decimals, cut])
    for name, lattice, positions, simple in crystals(rng):
        rounded = lattice.round(decimals), written(positions, decimals, cut)
        shells = exact_shells(lattice, positions, 4)
        for length, pairs in shells[:3]:
            # Another shell within 2% is in reach of three decimals along a long c axis.
            alone = sum(abs(other / length - 1) < 0.02 for other, _ in shells) == 1
            for distance in (length, length * (1 + rng.choice([-1, 1]) * 0.00099)):
                try:
                    bonds, said = loaded(*rounded, distance)
                except InputError:
                    assert decimals == 2 or not alone or distance != length, name
                    continue
                if alone and decimals > 2 and (simple or not cut):
                    assert both_ways(bonds) == pairs, (name, distance)
                elif not said:
                    assert pairs <= both_ways(bonds) or not pairs & both_ways(bonds), name
                    assert both_ways(bonds) == pairs or not alone, (name, distance)


def test_a_shell_of_general_positions_is_taken_with_a_warning():
    preset = load_model("ba3mn2o8")
    positions = [site.position.round(3) for site in preset.sites]
    bonds, said = loaded(preset.lattice, positions, 3.985, 4.569, 5.711, 6.964, 7.313)
    assert counts(bonds) == [3, 9, 18, 18, 9]
    assert "takes in 's" in said[0]


def test_two_decimals_give_the_shell_and_say_so():
    bonds, (said,) = loaded(np.eye(3), [[0, 0, 0], [0.33, 0, 0], [0.67, 0, 0]], 0.33)
    assert len(bonds) == 3
    assert "'s2' to 's1' at offset [0, 0, 0] (0.34 apart)" in said


def chain(*x):
    return np.eye(3), [[value, 0, 0] for value in x]


THIRD_BOND = {"sites": ["s0", "s1"]}


@pytest.mark.parametrize(
    ("lattice", "positions", "entries", "expected"),
    [
        (np.diag([4, 4.01, 9]), [[0, 0, 0]], [4], [1]),
        (np.diag([4.1, 4.105, 9]), [[0, 0, 0]], [4.1], [1]),
        (np.diag([4.01, 4.02, 9]), [[0, 0, 0]], [4.02], [1]),
        (np.diag([1, 1.002, 9]), [[0, 0, 0], [0.5, 0.5, 0]], [1], [2]),
        (*chain(0, 0.49), [0.49], [1]),
        (*chain(0, 0.499), [0.499], [1]),
        (*chain(0.1, 0.599), [0.499], [1]),
        (*chain(0.12, 0.61), [0.49, 0.51], [1, 1]),
        (*chain(0, 0.33, 0.67), [0.33, 0.34], [2, 1]),
        (hexagonal(1, 9), [[0, 0, 0], [0.48, 0, 0], [0.48, 0.48, 0]], [0.48], [3]),
        (hexagonal(1, 9), [[0.34, 0.66, 0], [0.66, 0.34, 0]], [0.5543, 0.5892], [1, 2]),
        (*HONEYCOMB.values(), [3.96, 3.973], [2, 1]),
        (*HONEYCOMB.values(), [3.96, THIRD_BOND], [2, 1]),
    ],
)
def test_shells_that_really_differ_stay_apart(lattice, positions, entries, expected):
    bonds, said = loaded(lattice, positions, *entries)
    assert (counts(bonds), said) == (expected, [])


def test_unrelated_pairs_of_nearly_one_length_are_named_and_left_out():
    lattice, positions = np.diag([5, 7, 9]), [[0, 0, 0], [0.41, 0, 0], [0, 0.29, 0]]
    bonds, (said,) = loaded(lattice, positions, 2.05)
    assert len(bonds) == 1
    assert "leaves out 's2' to 's0' at offset [0, 0, 0] (2.03 apart)" in said
    assert not loaded(lattice, positions, 2.05, {"sites": ["s0", "s2"], "J": 0})[1]


def test_part_of_a_close_second_shell_is_refused():
    """In this hcp cell the bonds between the planes are 0.12% longer than those within one."""
    lattice = hexagonal(1, 2 * (1.0012**2 - 1 / 3) ** 0.5)
    positions = [[0.333, 0.667, 0.25], [0.667, 0.333, 0.75]]
    with pytest.raises(InputError, match=r"would split .* takes 's1' to 's0' .* but not 's1'"):
        load_model(definition(lattice, positions, 1))
    with warnings.catch_warnings(action="error"):
        exact = [["1/3", "2/3", 0.25], ["2/3", "1/3", 0.75]]
        assert len(load_model(definition(lattice, exact, 1)).bonds) == 6
