"""What a model file came to, so that its author can see that it is the model that was meant."""

import itertools
import math
from collections import Counter
from typing import Any

import numpy as np

from spinmodel.arrays import Floats
from spinmodel.hamiltonian.model import Model
from spinmodel.hamiltonian.terms import BILINEAR, Term
from spinmodel.model_files.shells import Pair, undirected

Rows = list[dict[str, Any]]

_SAME_LENGTH = 1e-4  # relative
_FEWEST_SHELLS = 3


def summary(model: Model) -> tuple[list[str], list[Rows]]:
    """Some lines of text, and the tables of the sites, the neighbour shells and the units."""
    lengths = np.linalg.norm(model.lattice, axis=1)
    unit_vectors = model.lattice / lengths[:, None]
    cosines = [unit_vectors[i] @ unit_vectors[j] for i, j in ((1, 2), (0, 2), (0, 1))]
    lines = [
        model.name,
        f"cell: a, b, c = {_numbers(lengths)}; angles {_numbers(np.degrees(np.arccos(cosines)))}",
        f"energies in {model.energy_unit or 'units of its parameters'}",
    ]
    if "spacegroup" in model.definition:
        lines.append(f"space group {model.definition['spacegroup']}")
    if model.parameters:
        lines.append(", ".join(f"{name} = {value:g}" for name, value in model.parameters.items()))
    tables = [_sites(model), _shells(model), _units(model)]
    return lines, [rows for rows in tables if rows]


def _sites(model: Model) -> Rows:
    return [
        {
            "site": site.name,
            "position": _numbers(site.position),
            "spin": site.spin,
            "g": _matrix(site.g),
            "ion": site.form_factor.name if site.form_factor else "",
            "field": _numbers(-model.site_tensor(index, 1)),
            "anisotropy": _matrix(model.site_tensor(index, 2)),
            "higher degrees": " ".join(
                str(term.degrees[0]) for term in model.site_terms(index) if term.degrees[0] > 2
            ),
        }
        for index, site in enumerate(model.sites)
    ]


def _shells(model: Model) -> Rows:
    """Every length up to the longest bond's, with a row for each strength of coupling in it."""
    terms: dict[Pair, list[Term]] = {undirected(*link): [] for link in model.links}
    for term in model.pair_terms:
        terms[undirected(term.sites[0], term.sites[1], term.offset)].append(term)
    lengths = _pair_lengths(model, list(terms))
    longest = max((lengths[pair] for pair in terms), default=0)
    shells: list[list[Pair]] = []
    for pair in sorted(lengths, key=lengths.__getitem__):
        if shells and math.isclose(lengths[pair], lengths[shells[-1][0]], rel_tol=_SAME_LENGTH):
            shells[-1].append(pair)
        elif lengths[pair] <= longest or len(shells) < _FEWEST_SHELLS:
            shells.append([pair])
        else:
            break

    rows = []
    for number, pairs in enumerate(shells, 1):
        neighbours = Counter(site for pair in pairs for site in pair[:2])
        by_strength: dict[tuple[float, ...], list[Pair]] = {}
        for pair in pairs:
            if pair in terms:
                sizes = tuple(round(float(np.linalg.norm(t.tensor)), 9) for t in terms[pair])
                by_strength.setdefault(sizes, []).append(pair)
        for coupled in list(by_strength.values()) or [[]]:
            i, j, offset = first = (coupled or pairs)[0]
            rows.append(
                {
                    "shell": number,
                    "length": round(lengths[first], 4),
                    "pairs per cell": len(pairs),
                    "neighbours": "/".join(map(str, sorted(set(neighbours.values())))),
                    "coupled": len(coupled),
                    "such as": f"{model.sites[i].name} to {model.sites[j].name} + {list(offset)}",
                    "with": "; ".join(_coupling(term, first) for term in terms.get(first, [])),
                }
            )
    return rows


def _pair_lengths(model: Model, bonds: list[Pair]) -> dict[Pair, float]:
    """Of the pairs along the axes that bonds extend over, to a little beyond the longest bond."""
    positions = np.array([site.position for site in model.sites])

    def length(i: int, j: int, offset: tuple[int, ...]) -> float:
        return float(np.linalg.norm((positions[j] + offset - positions[i]) @ model.lattice))

    longest = max((length(*pair) for pair in bonds), default=0)
    cells = longest * np.linalg.norm(np.linalg.inv(model.lattice), axis=0) + np.ptp(
        positions, axis=0
    )
    reach = np.where(model.extended_axes, np.ceil(cells) + 1, 0).astype(int)
    lengths = {}
    for offset in itertools.product(*(range(-n, n + 1) for n in reach)):
        apart = np.linalg.norm((positions + offset - positions[:, None]) @ model.lattice, axis=2)
        for i, j in np.argwhere(apart <= 2 * longest + 1e-9).tolist():
            if i != j or any(offset):
                lengths[undirected(i, j, (offset[0], offset[1], offset[2]))] = float(apart[i, j])
    return lengths


def _units(model: Model) -> Rows:
    return [
        {
            "entangled unit": " ".join(model.sites[i].name for i in unit),
            "levels": math.prod(model.sites[i].levels for i in unit),
        }
        for unit in model.units
    ]


def _coupling(term: Term, pair: Pair) -> str:
    if (*term.sites, term.offset) != pair:
        term = term.reversed()
    if term.degrees == BILINEAR:
        return f"J = {_matrix(term.tensor)}"
    return f"biquadratic = {term.tensor.flat[0]:g}"


def _matrix(matrix: Floats) -> str:
    """In the shortest form that a model file takes."""
    diagonal = matrix.diagonal()
    if not np.allclose(matrix, np.diag(diagonal), atol=1e-12):
        return f"[{', '.join(f'[{_numbers(row)}]' for row in matrix)}]"
    return f"[{_numbers(diagonal)}]" if np.ptp(diagonal) > 1e-12 else _numbers(diagonal[:1])


def _numbers(values: Floats) -> str:
    return ", ".join(f"{round(value, 10) + 0.0:.6g}" for value in values)
