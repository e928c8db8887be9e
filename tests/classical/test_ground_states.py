"""Spin waves of ordered magnets: the true ground state, and all of its domains."""

import numpy as np
import pytest
from brute_force import brute_force, l1
from magnets import (
    CUBIC,
    DIAGONALS,
    SQUARE,
    TRIANGULAR,
    bonds,
    bravais,
    honeycomb,
    kagome,
    kitaev,
    langasite,
    rewritten,
    site,
)

from classical.spinwaves import GLSWT, LSWT
from spinmodel import InputError, Problem, Refusal, SpinbenchWarning, load_model

ALONG_X, ALONG_Y = [(1, 0, 0)], [(0, 1, 0)]
GENERIC_Q = [[0.21, 0.07, 0], [-0.33, 0.41, 0.17]]
HELIMAGNET = bravais(bonds(ALONG_X, -1, dm=[0, 0, 0.2]), bonds(ALONG_Y, -1))
STRIPE = bravais(bonds(SQUARE + DIAGONALS, 1))
ISING_STRIPE = bravais(bonds(SQUARE + DIAGONALS, [0.5, 0.5, 1]))


def waves(model, q, engine=LSWT, component="trace", kT=0, **options):
    return engine()(Problem.of(model, 1, q=q, component=component, kT=kT, eta=0.1), options)


def lines(spectrum, q=0):
    """Distinct energies, ascending, and their weights."""
    energy, weight = spectrum.lines.energy[q], spectrum.lines.weight[0, 0, q]
    seen = np.flatnonzero(weight > 1e-7)
    seen = seen[np.argsort(energy[seen])]
    starts = np.flatnonzero(np.diff(energy[seen], prepend=-np.inf) > 1e-5)
    return energy[seen][starts], np.add.reduceat(weight[seen], starts)


def warns_of(spectrum, words):
    return any(words in text for text in spectrum.warnings)


@pytest.mark.parametrize("engine", [LSWT, GLSWT])
def test_a_helimagnet_is_a_spiral(engine):
    spectrum = waves(HELIMAGNET, [0.25, 0, 0], engine, "zz")
    np.testing.assert_allclose(lines(spectrum), [[2 * np.sqrt(1.04)], [0.5]], rtol=1e-7)
    pitch = np.arctan(0.2) / (2 * np.pi)
    np.testing.assert_allclose(spectrum.diagnostics["ordering_vector"], [[pitch, 0, 0]], atol=1e-8)
    assert not spectrum.warnings


def test_the_langasite_spiral_is_found_unaided():
    """The values are from Sunny.jl's tests, after SpinW, to their last digit."""
    model, q = langasite(), [0.41568, 0.56382, 0.76414]
    assert len(model.bonds) == 18
    energies = [2.6267, 2.8767, 3.3172, 3.8202, 3.9095, 3.9422, 4.0113, 4.4605, 4.7564]
    weights = [
        0.022592,
        2.057791,
        0.038485,
        0.048992,
        0.017058,
        0.9139,
        0.396935,
        0.119713,
        0.199989,
    ]
    spiral = waves(model, q)
    np.testing.assert_allclose(spiral.diagnostics["ordering_vector"], [[0, 0, 0.142646]], atol=1e-6)
    assert 3 * spiral.diagnostics["ground_energy_per_site"] == pytest.approx(-16.356697, abs=1e-6)
    np.testing.assert_allclose(lines(spiral)[0], energies, atol=1e-3)
    assert not spiral.warnings
    np.testing.assert_allclose(lines(waves(model, q, cell="1,1,7"))[1], weights, atol=1e-6)


@pytest.mark.parametrize("engine", [LSWT, GLSWT])
@pytest.mark.parametrize("component", ["xx", "zz"])
def test_a_cone_in_the_turning_frame_equals_the_cone_in_its_cell(engine, component):
    """J cos(2 pi k) + dm sin(2 pi k) is lowest at k = 1/5; one domain tells q from -q."""
    dm = [0, 0, np.tan(2 * np.pi / 5)]
    model = bravais(bonds(ALONG_X, -1, dm=dm), anisotropy=[0, 0, 0.3], field=[0, 0, 1.5])
    q = [[0.13, 0, 0], [-0.13, 0, 0]]
    cone, in_cell = (waves(model, q, engine, component, 0.5, cell=cell) for cell in (None, 5))
    assert "spiral_axis" in cone.diagnostics
    assert "spiral_axis" not in in_cell.diagnostics
    assert l1(cone.values, in_cell.values) < 1e-7
    if component == "xx":  # a gauge turns dm into exchange, and leaves zz reciprocal
        assert l1(cone.values[:, ::-1], in_cell.values) > 0.05


def test_the_spiral_of_a_frustrated_chain():
    """cos(2 pi k) = -J1 / 4 J2, and w^2 = s^2 (J(q) - J(k)) ((J(q + k) + J(q - k)) / 2 - J(k))."""
    model = bravais(bonds(ALONG_X, 1), bonds([(2, 0, 0)], 0.4), spin=1.5)
    k = np.arccos(-1 / 1.6) / (2 * np.pi)

    def J(q):
        return 2 * np.cos(2 * np.pi * q) + 0.8 * np.cos(4 * np.pi * q)

    q = 0.17 + np.array([0, k, -k])
    expected = 1.5 * np.sqrt((J(q) - J(k)) * ((J(q + k) + J(q - k)) / 2 - J(k)))
    spectrum = waves(model, [0.17, 0, 0])
    np.testing.assert_allclose(lines(spectrum)[0], np.sort(expected), rtol=1e-7)
    assert not spectrum.warnings


def test_an_instability_between_any_grid_points_is_found():
    """The ferromagnet is unstable only for 0 < q < 0.0032, and by 1e-4 J."""
    model = bravais(bonds(ALONG_X, -1, dm=[0, 0, 0.01]), bonds(CUBIC[1:], -1))
    spectrum = waves(model, [0.25, 0, 0], cell=1, start="0,0,1")
    assert warns_of(spectrum, "unstable at q = 0.001591,0,0")


def test_an_explicit_cell_warns_of_an_instability_and_refuses_it_where_it_is_asked_for():
    ladder = load_model("ladder", {"Jp": 0.7})
    spectrum = waves(ladder, [0.1, 1, 0], GLSWT, cell=1)
    assert warns_of(spectrum, "unstable at q = 0.5,0,0")
    assert lines(spectrum)[0] == pytest.approx(np.sqrt(1 + 1.4 * np.cos(0.2 * np.pi)))
    with pytest.raises(Refusal, match=r"unstable at q = 0\.45,1,0"):
        waves(ladder, [0.45, 1, 0], GLSWT, cell=1)


def test_an_incommensurate_order_with_no_conserved_axis_is_refused():
    model = bravais(bonds(ALONG_X, -1, dm=[0, 0, 0.2]), anisotropy=[0.002, 0, 0.1])
    with pytest.raises(Refusal, match=r"incommensurate, near q = 0\.031.*cell="):
        waves(model, [0.25, 0, 0])


def test_a_field_across_the_easy_axis_leaves_two_domains():
    model = bravais(bonds(ALONG_X, -1, dm=[0, 0, 0.2]), anisotropy=[0, 0, -0.5], field=[1e-3, 0, 0])
    problem = Problem.of(model, 4, kT=0.01, q=[[0.25, 0, 0], [-0.25, 0, 0]], component="trace")
    spectrum = LSWT()(problem)
    for q in range(2):
        # The field tilts the spins by 1e-3, which enters at second order.
        np.testing.assert_allclose(lines(spectrum, q), [[2.1, 2.9], [0.5, 0.5]], atol=1e-5)
    # The exact levels shift by field^2 over spacings of 0.1 or more, which is this share of eta.
    assert l1(spectrum.values, brute_force(problem)) < 1e-3**2 / 0.1 / problem.eta
    assert not spectrum.warnings


def test_lattice_domains_are_averaged_and_can_be_chosen():
    q = [[0.21, 0.07, 0], [0.07, 0.21, 0]]
    averaged = waves(ISING_STRIPE, q)
    first, second = (waves(ISING_STRIPE, q, domain=n) for n in (1, 2))
    assert averaged.diagnostics["domains"] == 2
    assert not averaged.warnings
    assert l1(first.values, second.values) > 0.5
    np.testing.assert_allclose(first.values, second.values[:, ::-1], rtol=1e-7)
    np.testing.assert_allclose(averaged.values, (first.values + second.values) / 2, rtol=1e-7)
    for single in (first, second):
        cell = {0.5: "2,1,1", 0: "1,2,1"}[single.diagnostics["ordering_vector"][0, 0]]
        again = waves(ISING_STRIPE, q, cell=cell, start=[[0, 0, 1], [0, 0, -1]], domain=1)
        assert single.diagnostics["cell"] == cell
        np.testing.assert_allclose(single.values, again.values, rtol=1e-7)


@pytest.mark.parametrize("field", [None, [0.1, 0.1, 0.1]])
def test_the_domains_are_the_states_that_random_starts_reach(field):
    """Zigzag order of a Kitaev-Gamma magnet, whose threefold axis turns spins and bonds together.

    The second site is displaced, so that the positions have no symmetry.
    """
    gamma = [np.abs(np.cross(np.eye(3), axis)) for axis in np.eye(3)]
    couplings = [np.diag(3 * axis - 1) + 0.4 * G for axis, G in zip(np.eye(3), gamma, strict=True)]
    definition = honeycomb([J.tolist() for J in couplings], field=field).definition
    moved = [definition["sites"][0], site("b", (0.61, 0.27, 0.3), 0.5)]
    model, rng = load_model({**definition, "sites": moved}), np.random.default_rng(0)
    averaged = waves(model, GENERIC_Q, component="xx")
    reached = []
    for _ in range(200):
        start = rng.normal(size=(8, 3))
        one = waves(model, GENERIC_Q, component="xx", cell="2,2", start=start, domain=1)
        if not one.warnings and all(l1(one.values, known) > 1e-5 for known in reached):
            reached.append(one.values)
        if len(reached) == averaged.diagnostics["domains"]:
            break
    assert len(reached) >= 3
    assert l1(np.mean(reached, axis=0), averaged.values) < 1e-7


def test_a_start_fixes_the_direction_of_a_single_domain():
    neel, q = bravais(bonds(ALONG_X, 1)), [0.3, 0, 0]
    weights = [
        waves(neel, q, component=c, cell=2, start="1,0,0; -1,0,0", domain=1).lines.weight.sum()
        for c in ("xx", "yy", "zz")
    ]
    np.testing.assert_allclose(weights, np.tan(0.3 * np.pi) * np.array([0, 0.5, 0.5]), atol=1e-9)


def test_a_metastable_start_says_so():
    model = bravais(bonds(SQUARE, -1), anisotropy=[0, 0, -1], field=[0, 0, 0.2])
    spectrum = waves(model, [0, 0, 0], start="0,0,-1")
    assert lines(spectrum)[0] == pytest.approx(1 - 0.2)
    assert warns_of(spectrum, "metastable: another is lower by 0.4 per site")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "0,0,1; 0,0,-1"}, "2 directions, and the magnetic cell has 1"),
        ({"start": "0,1"}, "three numbers per spin"),
        ({"start": "0,0,0"}, "cannot be 0,0,0"),
        ({"start": "up"}, "up"),
        ({"domain": 0}, "from 1 up"),
        ({"domain": 3}, "this state has 2"),
    ],
)
def test_a_bad_choice_of_state_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        waves(ISING_STRIPE, GENERIC_Q, **options)


def test_the_stripe_is_the_same_in_a_larger_cell():
    edges = np.diag([2, 2, 1])
    small, large = waves(STRIPE, GENERIC_Q), waves(rewritten(STRIPE, edges), GENERIC_Q @ edges)
    assert l1(large.values, small.values) < 1e-7
    assert warns_of(small, "accidental degeneracy")
    assert warns_of(large, "accidental degeneracy")
    # With stripes along a, w^2 / 4 = (2 + cos b)^2 - cos^2 a (1 + 2 cos b)^2 at J1 = J2 = s = 1.
    cosines = np.cos(2 * np.pi * np.array([0.21, 0.07]))
    expected = [
        2 * np.sqrt((2 + b) ** 2 - (a + 2 * a * b) ** 2) for a, b in (cosines[::-1], cosines)
    ]
    np.testing.assert_allclose(lines(small)[0], expected, rtol=1e-7)


def test_fluctuations_put_the_kitaev_ferromagnet_along_a_cubic_axis():
    spectrum = waves(kitaev(-1, -1), [[0.5, 0, 0], [0, 0.5, 0], [-0.5, 0.5, 0]])
    # The direction is found to 1e-5, which the average over domains makes second order.
    np.testing.assert_allclose(spectrum.values, np.roll(spectrum.values, 1, axis=1), rtol=1e-4)
    assert np.abs(spectrum.diagnostics["ordered_dipole"]).max() == pytest.approx(0.5)
    assert warns_of(spectrum, "accidental degeneracy")


FCC = [*CUBIC, (1, -1, 0), (0, 1, -1), (1, 0, -1)]
DEGENERATE = {
    "kagome": kagome(),
    "fcc": bravais(bonds(FCC, 1)),
    "spiral liquid": honeycomb([1, 1, 1], second=0.3),
    "triangular in a field": bravais(bonds(TRIANGULAR, 1), field=[0, 0, 2]),
    "triangular Ising": bravais(bonds(TRIANGULAR, 0.1), spin=2, anisotropy=[0, 0, -3]),
}
ORDERED = {
    "square, canted": bravais(bonds(SQUARE, 1), field=[0.3, 0.4, 1]),
    "triangular": bravais(bonds(TRIANGULAR, 1)),
    "triangular, weakly stacked": bravais(bonds(TRIANGULAR, 1), bonds([(0, 0, 1)], 1e-4)),
    "kagome with dm": kagome(dm=[0, 0, 0.2]),
    "cubic ferromagnet": bravais(bonds(CUBIC, -1)),
    "honeycomb": honeycomb([1, 1, 1]),
    "two square lattices that interpenetrate": bravais(bonds(DIAGONALS, 1)),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_a_degeneracy_without_a_symmetry_warns(name):
    assert warns_of(waves(DEGENERATE[name], GENERIC_Q), "accidental degeneracy")


@pytest.mark.parametrize("engine", [LSWT, GLSWT])
@pytest.mark.parametrize("name", ORDERED)
def test_an_ordinary_order_does_not_warn(name, engine):
    assert waves(ORDERED[name], GENERIC_Q, engine).warnings == ()


def test_a_symmetry_that_rounding_spoils_is_pointed_out():
    model = bravais(
        bonds([(1, 0, 0), *DIAGONALS], [0.5, 0.5, 1]), bonds(ALONG_Y, [0.5, 0.5, 1.0003])
    )
    assert warns_of(waves(model, GENERIC_Q), "miss a symmetry")


def test_uncoupled_parts_add_up():
    sites = [site("a"), site("b", (0.3, 0.5, 0), 1.5)]
    parts = bonds(ALONG_X, 1, "aa"), bonds([(1, 1, 0)], -1, "bb", dm=[0, 0.4, 0])
    both = waves(load_model({"sites": sites, "bonds": parts[0] + parts[1]}), GENERIC_Q, kT=0.3)
    alone = [
        LSWT()(
            Problem.of(model, 1, q=GENERIC_Q, component="trace", kT=0.3, eta=0.1, omega=both.omega)
        )
        for model in (
            load_model({"sites": [s], "bonds": b}) for s, b in zip(sites, parts, strict=True)
        )
    ]
    np.testing.assert_allclose(both.values, (alone[0].values + alone[1].values) / 2, rtol=1e-7)
    assert not both.warnings


@pytest.mark.parametrize(("engine", "options"), [(GLSWT, {}), (LSWT, {"anisotropy": "bare"})])
@pytest.mark.parametrize("component", ["xx", "zz"])
def test_anisotropy_on_a_spin_one_half_does_nothing(engine, options, component):
    with pytest.warns(SpinbenchWarning, match="does nothing"):
        model = bravais(bonds(ALONG_X, 1), spin=0.5, anisotropy=[0, 0, 0.1])
    weight = lines(waves(model, [0.3, 0, 0], engine, component, **options))[1]
    assert weight == pytest.approx(np.tan(0.3 * np.pi) / 6)


def test_a_divergence_is_marked_at_its_temperatures_only():
    """A ferromagnet's Goldstone mode has a finite weight, which the Bose factor multiplies."""
    spectrum = waves(ORDERED["cubic ferromagnet"], [[0, 0, 0], [0.1, 0, 0]], kT=[0, 0.1, 1])
    (caveat,) = spectrum.warnings
    assert (caveat.kT, caveat.q, caveat.divergent) == ((0.1, 1), ((0, 0, 0),), True)
