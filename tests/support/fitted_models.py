"""Small models with named parameters, and a made-up instrument."""

from dataclasses import replace

import numpy as np

from spinmodel import load_model

STEVENS = {"B20": -0.3559, "B40": -3.849e-4, "B43": -0.01393}
STEVENS |= {"B60": 3.154e-6, "B63": -4.695e-6, "B66": 3.381e-5}


def lattice(parameters, spin, offsets, J="J", **site):
    sites = [{"name": "a", "position": [0, 0, 0], "spin": spin, **site}]
    bonds = [{"sites": ["a", "a"], "offset": offset, "J": J} for offset in offsets]
    return load_model({"parameters": parameters, "sites": sites, "bonds": bonds})


def chain(J, D, spin=1):
    return lattice({"J": J, "D": D}, spin, [[1, 0, 0]], anisotropy=[0, 0, "D"])


def square(J, spin=0.5):
    return lattice({"J": J}, spin, [[1, 0, 0], [0, 1, 0]])


def erbium(**values):
    terms = {name.replace("B", "O"): name for name in STEVENS}
    site = {"name": "Er", "position": [0, 0, 0], "spin": 7.5, "single_ion": terms}
    return load_model({"energy_unit": "meV", "parameters": STEVENS | values, "sites": [site]})


def counted(clean, rng, peak=400, background=10):
    """Poisson's counts on a background, with nothing left that says how they were made."""
    mean = peak * np.maximum(clean.values, 0) / clean.values.max() + background
    counts = rng.poisson(mean).astype(float)
    errors = np.sqrt(np.maximum(counts, 1))
    return replace(
        clean, values=counts, errors=errors, diagnostics={}, inputs={}, lines=None, warnings=()
    )
