"""Space groups, single-ion terms, ions and fields in tesla, as model files state them."""

import numpy as np
import oracle
import pytest

import spinbench
from spinmodel import InputError, load_model
from spinmodel.hamiltonian.form_factor import form_factor_of
from spinmodel.model_files.summary import summary

CUBE = {"a": 5, "b": 5, "c": 5}
HEXAGON = {"a": 5, "b": 5, "c": 8, "gamma": 120}


def crystal(group=221, lattice=CUBE, bonds=(), **site):
    site = {"name": "M", "position": [0, 0, 0], "spin": 2} | site
    return {"lattice": lattice, "spacegroup": group, "sites": [site], "bonds": list(bonds)}


def bond(to, **keys):
    return {"from": [0, 0, 0], "to": to, **keys}


@pytest.mark.parametrize("spin", [3, 3.5])
@pytest.mark.parametrize("rank", [2, 4, 6])
def test_stevens_operators_are_those_of_the_tables(rank, spin):
    for name in (f"O{rank}{order}" for order in range(-rank, rank + 1)):
        (term,) = load_model(crystal(1, spin=spin, single_ion={name: 1})).terms
        np.testing.assert_allclose(term.matrix(), oracle.stevens(name, spin), atol=1e-7)


@pytest.mark.parametrize(
    ("name", "sites", "bonds"),
    [
        ("langasite", 3, 18),
        ("corh2o4", 8, 16),
        ("fei2", 1, 19),
        ("ba2fesi2o7", 2, 10),
        ("ba3mn2o8", 6, 57),
    ],
)
def test_a_preset_has_its_sites_and_bonds(name, sites, bonds):
    model = load_model(name)
    assert (len(model.sites), len(model.bonds)) == (sites, bonds)
    assert sum(row["coupled"] for row in summary(model)[1][1]) == bonds


@pytest.mark.parametrize(
    ("group", "lattice", "turn"),
    [
        ("P6_1", HEXAGON, lambda h, k, l: (-k, h + k, l)),
        ("P2_13", CUBE, lambda h, k, l: (k, l, h)),
        ("P-4", CUBE, lambda h, k, l: (-k, h, l)),
    ],
)
def test_what_a_neutron_sees_has_the_symmetry_of_the_crystal(group, lattice, turn):
    """With general matrices on a general position, which holds only if each turns rightly."""
    rng, r = np.random.default_rng(0), np.array([0.11, 0.27, 0.19])
    site = {"position": r.tolist(), "g": (2 * np.eye(3) + rng.random((3, 3))).tolist(), "spin": 1}
    site["single_ion"] = {"O20": 1, "O21": 0.4, "O2-2": 0.7, "Sx^2 Sy Sz": 0.5}
    J, dm = (0.02 * rng.normal(size=(3, 3))).tolist(), [0.01, 0.02, -0.01]
    bonds = [{"sites": ["M", "M.2"], "J": J, "dm": dm, "biquadratic": 0.01}]
    q = (0.21, 0.47, 1.13)
    grid = {"q": [q, turn(*q)], "component": "neutron", "options": {"cell": 1, "domain": 1}}
    found = spinbench.spectrum(crystal(group, lattice, bonds, **site), engine="glswt", **grid)
    np.testing.assert_allclose(*found.values[0], rtol=1e-5)  # the minimiser's rounding


def test_a_field_in_tesla_has_the_sign_and_size_of_sunnys():
    for unit, factor in (("meV", 1), ("K", 1 / 0.08617333262)):
        definition = crystal(1, g=[2, 2, 3]) | {"energy_unit": unit, "field_tesla": [0, 0, 10]}
        expected = [0, 0, 3 * 0.5788381806 * factor]
        np.testing.assert_allclose(load_model(definition).site_tensor(0, 1), expected)


def test_form_factors():
    """From Sunny.jl's tests."""
    known = {
        "Cu2+": 0.973743,
        "Ni2+": 0.971302,
        "Mn2+": 0.961898,
        "Cr3+": 0.964393,
        "Mn5+": 0.974846,
    }
    found = {ion: form_factor_of(ion, 0.1)(np.sqrt(0.57)) for ion in known}
    assert found == pytest.approx(known, abs=1e-6)


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        (crystal(ion="Cu7+"), r"unknown ion 'Cu7\+'.*Cu2\+"),
        (crystal(ion="copper"), "Name it as"),
        (crystal(single_ion={"Q20": 1}), "unknown operator 'Q20'; expected a Stevens"),
        (crystal(single_ion={"O60": 1}), "above 2s = 4"),
        (crystal(single_ion={"O20": 1}), "allow"),
        (crystal(g=[2, 2, 3]), "allow"),
        (crystal(bonds=[bond([1, 0, 0], dm=[0, 0, 1])]), "allow"),
        (crystal(bonds=[bond([0.5, 0, 0], J=1)]), "no site"),
        (crystal(bonds=[bond([1, 0, 0], J=1), bond([0, 1, 0], J=1)]), "#1"),
        (crystal(227), 'ambiguous.*"227:2"'),
        (crystal("P7"), "unknown space group"),
        (crystal(194), "lacks the symmetry"),
        (crystal() | {"field_tesla": [0, 0, 1]}, "energy_unit"),
        (crystal(lattice=CUBE | {"alpha": 170, "beta": 170, "gamma": 170}), "angles"),
    ],
)
def test_bad_input_gets_its_cause(definition, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        load_model(definition)
