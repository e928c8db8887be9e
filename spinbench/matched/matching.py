"""From the lines of a classical run to matched ones, with the errors of both sides."""

import math
from typing import NamedTuple

import numpy as np

from spinbench.matched.deformation import Deformation, Shape
from spinmodel import Lines, Model
from spinmodel.arrays import Floats
from spinmodel.measurement.lines import cubic_shares, joined_batches

_BINS_PER_ETA = 12
_SMALL_CHANGE = 0.01  # of the deformation, in units of its priors
_REACH = 1.3  # times the highest classical frequency


class Grid:
    """Even energies, among which every line is shared so as to keep its moments."""

    def __init__(self, runs: list[Lines], eta: float, scale: float) -> None:
        reach = max(_REACH * max(np.abs(lines.energy).max() for lines in runs), 3 * scale)
        self._step = eta / _BINS_PER_ETA
        self._middle = math.ceil(reach / self._step) + 2
        self.energies = self._step * np.arange(-self._middle, self._middle + 1)

    def binned(self, energy: Floats, weight: Floats) -> Floats:
        """Lines at `energy` (n,) with the `weight` (..., n), as (..., n_energies)."""
        place = np.clip(energy / self._step + self._middle, 1, len(self.energies) - 3)
        below, x = np.divmod(place, 1)
        nodes = (below.astype(int) + np.arange(-1, 3)[:, None]).ravel()
        shares = np.array(cubic_shares(x)) * weight.reshape(-1, 1, len(energy))
        rows = [np.bincount(nodes, each.ravel(), len(self.energies)) for each in shares]
        return np.reshape(rows, (*weight.shape[:-1], -1))


class Matched(NamedTuple):
    """`weights` are (n_batches, n_energies). The next three say how large the corrections were:
    the factors on the weight and on the mean frequency, and the added band's share of the weight.
    `misfit` is the most by which a static value is still missed, in its errors."""

    weights: Floats
    weight_factor: float = 1.0
    frequency_factor: float = 1.0
    added_share: float = 0.0
    misfit: float = 0.0


def classical_shape(lines: Lines, rows: tuple[int, int], T_cl: float, scale: float) -> Shape:
    """Each batch's shares r = S (1 - exp(-w / T)) / w, from the `rows` of q and -q."""
    kept = lines.energy >= 0
    w = lines.energy[kept]
    factor = np.where(w > 0, -np.expm1(-w / T_cl) / np.where(w > 0, w, 1), 0.5 / T_cl)
    return Shape(w / scale, lines.weight[:, 0, list(rows)][..., kept] * factor * scale)


def unmatched(lines: Lines, row: int, grid: Grid, n_values: int) -> Matched:
    batches = grid.binned(lines.energy, lines.weight[:, 0, row])
    return Matched(_with_errors(batches, np.zeros((n_values, len(grid.energies)))))


def coupling_share(model: Model) -> float:
    """The share of the model's energy scale that is due to bonds between units."""
    cost = np.zeros(len(model.sites))
    for term in model.pair_terms:
        if any(term.offset) or not any({*term.sites} <= {*unit} for unit in model.units):
            np.add.at(cost, list(term.sites), term.flip_cost)
    return float(cost.max() / model.energy_scale)


def matched(
    batches: Shape,
    values: Floats,
    errors: Floats,
    *,
    kT: float,
    T_cl: float,
    coupling: float,
    grid: Grid,
    scale: float,
) -> Matched:
    """All in units of `scale`. Each batch is matched too, so the statics take out part of its
    noise."""
    classical = Shape(batches.frequency, batches.shares.mean(axis=0))
    deformation = Deformation(classical, kT, max(kT / T_cl, 1), coupling)
    x, gain, misfit = deformation.fit(values, errors)

    def binned(shape: Shape) -> Floats:
        energy = scale * np.concatenate([shape.frequency, -shape.frequency])
        return grid.binned(energy, np.concatenate(shape.weights(kT), axis=-1))

    best = deformation.applied(x)
    centre = binned(best)
    # How the result follows each static value. An error is a first-order change.
    steps = _SMALL_CHANGE / np.maximum(np.linalg.norm(gain, axis=0), 1e-30)
    slopes = np.array(
        [
            (binned(deformation.applied(x + step * change)) - centre) / step
            for step, change in zip(steps, gain.T, strict=True)
        ]
    )
    deformed = deformation.applied(x, batches.shares)
    each = binned(deformed) + (best.statics(kT) - deformed.statics(kT)) @ slopes
    noise = each - each.mean(axis=0)
    doubts = errors[:, None] * slopes

    n = len(classical.frequency)
    before, after = deformation.applied(0 * x).weights(kT)[0], best.weights(kT)[0]
    means = [
        np.average(w[:n], weights=S[:n])
        for w, S in ((classical.frequency, before), (best.frequency, after))
    ]
    return Matched(
        weights=_with_errors(centre + noise, doubts),
        weight_factor=float(after.sum() / before.sum()),
        frequency_factor=float(means[1] / means[0]),
        added_share=float(after[n:].sum() / after.sum()),
        misfit=misfit,
    )


def _with_errors(batches: Floats, doubts: Floats) -> Floats:
    """Batches whose standard error holds the `doubts` too, in quadrature."""
    both_ways = np.concatenate([doubts, -doubts])
    factor = math.sqrt(len(doubts) * (len(both_ways) - 1))
    return joined_batches([batches, batches.mean(axis=0) + factor * both_ways])
