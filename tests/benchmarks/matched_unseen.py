"""`gll-matched` and `gll-sc` against `ed`, on models to which nothing in them was adjusted.

    python tests/benchmarks/matched_unseen.py

It prints the table of docs/methods.md.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

from magnets import bonds, bravais, site

import spinbench
from spinmodel import load_model

ASKED = {"kT": [0.1, 0.2, 0.5, 1], "component": "trace"}
HERE, X, Y = (0, 0, 0), (1, 0, 0), (0, 1, 0)


def dimers(spins, within, between, field=None, **more):
    """A chain in which each cell's two spins are entangled."""
    sites = [site("a", spin=spins[0]), site("b", (0.4, 0, 0), spins[1])]
    listed = bonds([HERE], within, "ab", **more) + bonds([X], between, "ba")
    return load_model({"sites": sites, "bonds": listed, "entangled": [["a", "b"]], "field": field})


MODELS = {
    "S = 1 dimers, 1 and 0.2 alternating": (dimers((1, 1), 1, 0.2), 4),
    "Dimers of S = 1 and 1/2, 1 and 0.15": (dimers((1, 0.5), 1, 0.15), 5),
    "Anisotropic dimers with DM, coupled by -0.3, in a tilted field": (
        dimers((0.5, 0.5), [1, 0.9, 1.2], -0.3, field=[0.2, 0, 0.2], dm=[0, 0.1, 0.2]),
        5,
    ),
    "Ising chain in a transverse field, J = h = 1": (
        bravais(bonds([X], [0, 0, 1]), spin=0.5, field=[1, 0, 0]),
        12,
    ),
    "S = 1 plane, D = 1, E = 0.15, J = 0.06 and -0.04": (
        bravais(bonds([X], 0.06), bonds([Y], -0.04), anisotropy=[0.15, -0.15, 1]),
        (3, 3),
    ),
    "S = 3/2 chain, D = 0.6, J = 0.08": (
        bravais(bonds([X], 0.08), spin=1.5, anisotropy=[0, 0, 0.6]),
        6,
    ),
}


def main():
    for name, (model, size) in MODELS.items():
        exact, cells = spinbench.spectrum(model, engine="ed", size=size, **ASKED), [name, str(size)]
        for engine in ("gll-matched", "gll-sc"):
            found = spinbench.spectrum(model, engine=engine, size=size, samples=512, **ASKED)
            scores = spinbench.compare(found, exact).by_temperature.l1
            cells.append(", ".join(f"{l1:.2f}" for l1 in scores))
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
