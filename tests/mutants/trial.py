"""One step of a fault's trial, in a process of its own. The exit status is 0 if it passes.

trial.py check|validate|record|compare RESULTS.npz ENGINE...
"""

import sys

import numpy as np
from brute_force import random_crystal
from magnets import (
    CUBIC,
    DIAGONALS,
    SQUARE,
    TRIANGULAR,
    bonds,
    bravais,
    kitaev,
    langasite,
    rewritten,
)

import spinbench
from spinmodel import load_model

ROUNDING = 2e-4  # of the weight
Q = [[0.21, 0.07, 0.4], [-0.33, 0.41, 0.17], [0.5, 0.5, 0]]


def problems(engine):
    """Models, grids and options that are not those of the regression suite."""
    crystal = load_model(random_crystal(1, (0.5, 1.5), entangled=True) | {"field": [1, -2, 1.5]})
    stripe = bravais(bonds(SQUARE + DIAGONALS, 1))
    if engine.endswith("swt"):
        layers = bravais(bonds(CUBIC[:2], 1), bonds(CUBIC[2:], -0.3), anisotropy=[0.2, 0, -0.1])
        doubled = rewritten(bravais(bonds(TRIANGULAR, 1)), [[1, -1, 0], [1, 1, 0], [0, 0, 1]])
        for model in (crystal, stripe, layers, doubled, kitaev(-1, -1)):
            yield model, {"q": Q, "kT": [0, 0.4], "component": "xx"}
        yield layers, {"q": Q, "component": "xx", "options": {"cell": [2, 2, 1], "domain": 1}}
        if engine == "lswt":
            yield langasite(), {"q": Q, "component": "zz"}
        else:
            yield load_model("ladder", {"Jp": 0.7}), {"q": Q}
        return
    grid = {"samples": 64, "eta": 0.3}
    yield crystal, grid | {"size": (3, 2, 2), "kT": [0.5, "inf"], "component": "yy"}
    yield bravais(bonds(TRIANGULAR, 1)), grid | {"size": (9, 6), "kT": 0.03, "component": "trace"}
    yield load_model("trimer-chain"), grid | {"size": 3, "open": True, "kT": 0.3, "q": Q}
    paper = {"sampler": "langevin", "integrator": "midpoint", "kappa": 1.1, "pilot": False}
    yield (
        crystal,
        grid | {"size": (2, 1, 1), "open": True, "kT": 1, "q": Q, "eta": 2, "options": paper},
    )


def results(engines):
    for engine in engines:
        for number, (model, grid) in enumerate(problems(engine)):
            spectrum = spinbench.spectrum(model, engine=engine, jobs=1, cache=False, **grid)
            yield f"{engine} {number}", np.array([spectrum.values, spectrum.errors])
            yield f"{engine} {number} warnings", np.array([1.0 + len(spectrum.warnings)])


def passes(step, path, engines):
    if step == "check":
        labels = {"lswt": ["lswt", "lswt, bare", "lswt in a cell"]}
        return all(spinbench.check(engines=labels.get(e, e), jobs=1).passed for e in engines)
    if step == "validate":
        return all((spinbench.validate(e, jobs=1).verdict == "pass").all() for e in engines)
    if step == "record":
        np.savez(path, **dict(results(engines)))
        return True
    with np.load(path) as before:
        return all(
            np.abs(now - before[name]).sum() <= ROUNDING * np.abs(before[name]).sum()
            for name, now in results(engines)
        )


if __name__ == "__main__":
    sys.exit(not passes(sys.argv[1], sys.argv[2], sys.argv[3:]))
