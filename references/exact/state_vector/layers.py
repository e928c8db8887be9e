"""exp(-i H t) as gates on a few sites each, and those gates in passes over the state."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from references.splitting import S4, fourth_order
from spinmodel import Term
from spinmodel.arrays import Complexes, Ints
from spinmodel.hamiltonian.operators import embedded

_TILE_ROWS, _COLUMNS = 4096, 16  # a tile then takes 512 kB
_GATE_LEVELS = 16
_NEGLIGIBLE = 1e-9


class Gate(NamedTuple):
    """A `matrix` on these `sites`, which ascend."""

    sites: tuple[int, ...]
    matrix: Complexes


def hamiltonian_layers(terms: Sequence[Term], levels: Sequence[int]) -> list[list[Gate]]:
    """H as layers of parts that share no site. The strongest bonds are joined first.

    Each layer is exponentiated exactly, so the error of a step lies in the weaker bonds.
    """
    pairs = sorted((t for t in terms if t.is_pair), key=lambda t: (-round(t.flip_cost, 9), t.sites))
    waiting, layers = [*pairs, *(term for term in terms if not term.is_pair)], []
    while waiting:
        group_of: dict[int, tuple[int, ...]] = {site: (site,) for site in range(len(levels))}
        for term in waiting:
            first, second = group_of[term.sites[0]], group_of[term.sites[-1]]
            joined = tuple(sorted({*first, *second}))
            if len(joined) == 2 or math.prod(levels[site] for site in joined) <= _GATE_LEVELS:
                group_of |= dict.fromkeys(joined, joined)
        parts: dict[tuple[int, ...], Complexes] = {}
        for term in waiting:
            if (group := group_of[term.sites[0]]) == group_of[term.sites[-1]]:
                places = [group.index(site) for site in term.sites]
                matrix = embedded(term.matrix(), places, [levels[site] for site in group])
                parts[group] = parts.get(group, 0) + matrix
        layers.append(_fused([Gate(*part) for part in sorted(parts.items())], levels))
        waiting = [t for t in waiting if group_of[t.sites[0]] != group_of[t.sites[-1]]]
    return layers


def _fused(parts: list[Gate], levels: Sequence[int]) -> list[Gate]:
    """With successive small parts added up, since one larger gate is cheaper than two."""
    fused = parts[:1]
    for part in parts[1:]:
        sites = tuple(sorted(fused[-1].sites + part.sites))
        own = [levels[site] for site in sites]
        if math.prod(own) > _GATE_LEVELS:
            fused.append(part)
            continue
        first, second = (
            embedded(g.matrix, [sites.index(s) for s in g.sites], own) for g in (fused[-1], part)
        )
        fused[-1] = Gate(sites, first + second)
    return fused


def step_gates(layers: list[list[Gate]], exponent: complex) -> list[Gate]:
    """exp(exponent H), to fourth order."""
    return _exponentials(layers, fourth_order(len(layers), S4), exponent)


def joined_steps(layers: list[list[Gate]], dt: float) -> tuple[list[Gate], list[Gate]]:
    """A and W of exp(-i H dt)^n = A^-1 W^n A, which saves a layer in every step.

    A step A M A begins and ends with the same factor, so W = A^2 M.
    """
    factors = fourth_order(len(layers), S4)
    if len(factors) < 3:
        return [], step_gates(layers, -1j * dt)
    (outer, share), *middle, _ = factors
    opening, step = [(outer, share)], [*middle, (outer, 2 * share)]
    return _exponentials(layers, opening, -1j * dt), _exponentials(layers, step, -1j * dt)


def carried(layer: list[Gate], site: int, operator: Complexes, levels: Sequence[int]) -> Gate:
    """A O A+, for the unitary gates A of one `layer` and an `operator` O on one `site`."""
    for sites, A in layer:
        if site in sites:
            spread = embedded(operator, [sites.index(site)], [levels[n] for n in sites])
            return _sparse_gate(sites, A @ spread @ A.conj().T)
    return Gate((site,), operator)


def _exponentials(
    layers: list[list[Gate]], factors: list[tuple[int, float]], exponent: complex
) -> list[Gate]:
    """exp(exponent share H_layer) for each factor in turn, but for a number."""
    spectra = [[np.linalg.eigh(part.matrix) for part in layer] for layer in layers]
    gates = []
    for layer, share in factors:
        for part, (energies, U) in zip(layers[layer], spectra[layer], strict=True):
            matrix = U * np.exp(exponent * share * (energies - energies.mean())) @ U.conj().T
            gates.append(_sparse_gate(part.sites, matrix))
    return gates


def _sparse_gate(sites: tuple[int, ...], matrix: Complexes) -> Gate:
    return Gate(sites, np.where(np.abs(matrix) > _NEGLIGIBLE, matrix, 0))


def blocks(matrix: Complexes) -> list[Ints]:
    """The sets of levels that the matrix does not connect with each other."""
    sizes = np.abs(matrix)
    count, block_of = connected_components(sizes > _NEGLIGIBLE * sizes.max(), directed=False)
    return [np.flatnonzero(block_of == block) for block in range(count)]


def in_passes(gates: Sequence[Gate], levels: Sequence[int]) -> list[tuple[list[int], list[Gate]]]:
    """The active sites and the gates of each pass. Gates that share a site keep their order.

    A pass takes in the sites that let it do the most gates, for as long as they fit a tile.
    """

    def doable(active: set[int]) -> list[int]:
        blocked, found = set(range(len(levels))) - active, []
        for number, gate in enumerate(waiting):
            if blocked.isdisjoint(gate.sites):
                found.append(number)
            else:
                blocked.update(gate.sites)
                if len(blocked) == len(levels):
                    break
        return found

    most_rows = min(_TILE_ROWS, math.prod(levels) // _COLUMNS)
    waiting, passes = list(gates), []
    while waiting:
        active = set(waiting[0].sites)
        while True:
            larger = [active | set(sites) for sites in dict.fromkeys(g.sites for g in waiting)]
            fitting = [
                s for s in larger if s > active and math.prod(levels[n] for n in s) <= most_rows
            ]
            if not fitting:
                break
            done = len(doable(active))
            gains = [(len(doable(s)) - done) / len(s - active) for s in fitting]
            active = fitting[int(np.argmax(gains))]
        numbers = set(doable(active))
        passes.append((sorted(active), [gate for n, gate in enumerate(waiting) if n in numbers]))
        waiting = [gate for n, gate in enumerate(waiting) if n not in numbers]
    return passes
