"""One loop beside `qmc` and `ed`: its errors, and how often its stated doubts cover them.

    python tests/benchmarks/one_loop_doubt.py

It prints the figures of docs/one-loop.md, in about five minutes of one core. The form of `doubt`
was chosen on all but the cases that are marked "new".
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

from magnets import hypercubic, molecule

import spinbench
from spinmodel import load_model

SWEEPS = 32768
PLANE = [[1 / 2, 0, 0], [1 / 4, 1 / 4, 0], [1 / 4, 0, 0], [1 / 2, 1 / 4, 0]]
SOLID = [[1 / 2, 0, 0], [1 / 3, 1 / 6, 0], [1 / 3, 1 / 3, 1 / 6], [1 / 2, 1 / 2, 0]]
GAPPED = np.array([[1 / 2, 1 / 2, 0], [0, 0, 0], [1 / 4, 1 / 2, 0], [1 / 2, 0, 0]])
ODD = GAPPED + np.array([0, 0, 1])
CUBE = (6, 6, 6)


def cases_for_qmc():
    """A name, the model, the engine, the size and kT of `qmc`, the kT of the spin waves, and q."""
    for s in (0.5, 1, 2.5):
        yield f"square, s = {s}", hypercubic(2, s), "nlswt", (12, 12), s / 5, 0, PLANE
        yield f"cubic, s = {s}", hypercubic(3, s), "nlswt", CUBE, s / 3, 0, SOLID
    yield "cubic, warm", hypercubic(3, 0.5), "nlswt", CUBE, 0.5, 0.5, SOLID
    yield "square, Jz = 1.5", hypercubic(2, 0.5, [1, 1, 1.5]), "nlswt", (8, 8), 0.15, 0, PLANE
    yield "square, XY", hypercubic(2, 0.5, [1, 1, 0]), "nlswt", (12, 12), 0.1, 0, PLANE
    yield "square, h = 1.5", hypercubic(2, 0.5, field=1.5), "nlswt", (12, 12), 0.1, 0, PLANE
    for Jp in (0.1, 0.2):
        bilayer = load_model("square-bilayer", {"Jp": Jp})
        yield f"bilayer, Jp = {Jp}", bilayer, "gnlswt", (8, 8), 0.06, 0, ODD
    yield "large D, square", hypercubic(2, 1, 0.1, D=1), "gnlswt", (8, 8), 0.05, 0, GAPPED
    yield "easy axis, SU(3)", hypercubic(2, 1, D=-0.5), "gnlswt", (8, 8), 0.2, 0, PLANE

    yield "new: square, s = 1.5", hypercubic(2, 1.5, [1, 1, 1.1]), "nlswt", (8, 8), 0.3, 0, PLANE
    yield "new: cubic, h = 4", hypercubic(3, 1, field=4), "nlswt", CUBE, 0.4, 0.4, SOLID
    yield "new: ferromagnet", hypercubic(3, 0.5, -1, field=0.2), "nlswt", CUBE, 0.5, 0.5, SOLID
    yield "new: cubic, Jz = 1.3", hypercubic(3, 0.5, [1, 1, 1.3]), "nlswt", CUBE, 0.2, 0, SOLID
    yield "new: bilayer, warm", "square-bilayer", "gnlswt", (8, 8), 0.15, 0.15, ODD
    with_corner = [*SOLID, [1 / 2, 1 / 2, 1 / 2]]
    yield "new: large D, cubic", hypercubic(3, 1, 0.05, D=1), "gnlswt", CUBE, 0.06, 0, with_corner


def cases_for_ed():
    """A name, the model, the engine, the size, q and the component."""
    ring = np.outer(np.arange(8) / 8, [1, 0, 0])
    for Jp in (0.1, 0.2, 0.3, 0.4):
        ladder = load_model("ladder", {"Jp": Jp})
        yield f"ladder, Jp = {Jp}", ladder, "gnlswt", 8, ring[:5] + np.array([0, 1, 0]), "zz"
    for J in (0.1, 0.15, 0.2):
        chain = load_model("large-d-chain", {"J": J})
        yield f"large D, J = {J}", chain, "gnlswt", 8, ring[:5], "xx"
    for Jp in (0.2, 0.4):
        chain = load_model("alternating-chain", {"Jp": Jp})
        yield f"alternating, Jp = {Jp}", chain, "gnlswt", 8, ring[1::2], "zz"
    for s, size in ((1, 8), (1.5, 6)):
        yield f"chain, Jz = 3, s = {s}", hypercubic(1, s, [1, 1, 3]), "nlswt", size, ring[::4], "xx"
    yield "square, Jz = 2", hypercubic(2, 0.5, [1, 1, 2]), "nlswt", (4, 4), PLANE[:3], "xx"
    for s in (1, 2):
        for seed in range(4):
            yield f"molecule {seed}, s = {s}", molecule(s, seed, 3), "nlswt", 1, [1, 2, 0], "trace"


def both_orders(model, engine, **asked):
    """The linear spin waves, and one loop."""
    names = engine.replace("nl", "l"), engine
    return [spinbench.spectrum(model, engine=name, **asked) for name in names]


def row(name, errors, corrected, **more):
    """`errors` are those of the energy and the weight, for each of the two orders."""
    (linear, linear_weight), (energy, weight) = errors
    doubts = {key: corrected.diagnostics[key][0] for key in ("doubt", "weight_doubt")}
    found = {"linear": linear, "energy": energy, "linear weight": linear_weight, "weight": weight}
    return {"case": name, **found, **doubts, **more}


def against_qmc(name, model, engine, size, kT, own_kT, q):
    """The signed errors of the mean frequency and the weight, summed over q."""
    asked = {"q": q, "component": "trace"}
    exact = spinbench.moments(model, engine="qmc", size=size, kT=kT, samples=SWEEPS, **asked)
    weight, first = exact.weight.sum(), exact["first"].sum()
    spectra, errors = both_orders(model, engine, kT=own_kT, **asked), []
    for spectrum in spectra:
        own_weight, own_first = spectrum.diagnostics["moments"][0, :, :2].sum(axis=0)
        errors.append((own_first / own_weight * weight / first - 1, own_weight / weight - 1))
    noise = np.linalg.norm(exact.weight_err) / weight
    return row(name, errors, spectra[1], noise=noise)


def strongest_modes(spectrum):
    modes = spectrum.modes().query("energy > 0.02")
    strongest = modes.loc[modes.groupby(["h", "k", "l"]).weight.idxmax()]
    return strongest.energy.to_numpy(), strongest.weight.to_numpy()


def against_ed(name, model, engine, size, q, component):
    """The typical errors of the strongest mode's energy and weight, over q."""
    exact = spinbench.spectrum(model, engine="ed", size=size, q=q, component=component)
    energy, weight = strongest_modes(exact)
    spectra = both_orders(model, engine, q=q, component=component)
    errors = [
        (
            np.sqrt(weight @ (E - energy) ** 2 / (weight @ energy**2)),
            abs(W - weight).sum() / weight.sum(),
        )
        for E, W in map(strongest_modes, spectra)
    ]
    l1 = abs(spectra[1].values - exact.values).sum() / exact.values.sum()
    return row(
        name, errors, spectra[1], l1=l1, l1_estimate=spectra[1].diagnostics["l1_estimate"][0]
    )


def main():
    rows = [against_qmc(*case) for case in cases_for_qmc()]
    rows += [against_ed(*case) for case in cases_for_ed()]
    table = pd.DataFrame(rows).set_index("case")
    print(table.to_string(float_format="{:.4f}".format, na_rep=""))
    finite = table[np.isfinite(table.doubt)]
    for error, doubt in (("energy", "doubt"), ("weight", "weight_doubt"), ("l1", "l1_estimate")):
        known = finite.dropna(subset=error)
        missed = known.index[known[error].abs() > known[doubt]]
        print(f"{doubt} covers {len(known) - len(missed)} of {len(known)}; not {'; '.join(missed)}")


if __name__ == "__main__":
    main()
