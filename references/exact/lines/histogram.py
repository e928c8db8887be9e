"""Where transitions are collected: as they are when they are few, or on a fine grid of energy."""

import math
from threading import Lock

import numpy as np

from references.exact.lines.cubic_binning import FORBIDDEN, WIDTH, add_to_bins
from spinmodel.arrays import Floats

# A line this much weaker than the strongest at its temperature is left out.
_NEGLIGIBLE = 1e-13


class Histogram:
    """Lines at |w| <= `reach`, each shared among the four nearest multiples of `width`.

    The shares are those of cubic interpolation: the moments up to the third stay exact, and a
    Lorentzian of half width eta changes by at most 0.56 (width / eta)^4 of its height.
    """

    def __init__(self, n_channels: int, n_kT: int, reach: float, width: float) -> None:
        self._width, self._half = width, math.ceil(reach / width) + 3
        self._n_kT = n_kT
        self._weights = np.zeros((n_channels, 2 * self._half + 1, n_kT + -n_kT % WIDTH))
        self._locks = [Lock() for _ in range(n_channels)]

    def add(
        self, channel: int, strength: Floats, initial: Floats, final: Floats, populations: Floats
    ) -> None:
        """Add populations[n, kT] strength[n, m] at the energies final[m] - initial[n]."""
        start, end = initial / self._width, final / self._width + self._half
        if not 1 <= end.min() - start.max() <= end.max() - start.min() < 2 * self._half - 1:
            raise ValueError("a line lies outside the reach of the histogram")
        padded = np.zeros((len(initial), self._weights.shape[2]))
        padded[:, : self._n_kT] = populations
        with self._locks[channel]:
            add_to_bins(self._weights[channel], strength, start, end, padded)

    def lines(self) -> tuple[Floats, Floats]:
        """The energies (n_lines,) and the weights (n_kT, n_channels, n_lines)."""
        energies = self._width * np.arange(-self._half, self._half + 1)
        return energies, self._weights.transpose(2, 0, 1)[: self._n_kT]


class LineList:
    """Lines at their exact energies; those closer than `tolerance` are one line."""

    def __init__(self, n_channels: int, n_kT: int, tolerance: float) -> None:
        self._shape, self._tolerance = (n_kT, n_channels), tolerance
        self._parts: list[tuple[int, Floats, Floats]] = [(0, np.zeros(1), np.zeros((1, n_kT)))]

    def add(
        self, channel: int, strength: Floats, initial: Floats, final: Floats, populations: Floats
    ) -> None:
        """As `Histogram.add`."""
        n, m = np.nonzero(strength > FORBIDDEN)
        if len(n):
            weights = strength[n, m, None] * populations[n]
            self._parts.append((channel, *self._merged(final[m] - initial[n], weights)))

    def lines(self) -> tuple[Floats, Floats]:
        """As `Histogram.lines`."""
        everything = np.concatenate([energies for _, energies, _ in self._parts])
        distinct, _ = self._merged(everything, everything)
        total = np.zeros((len(distinct), *self._shape))
        for channel, energies, weights in self._parts:
            places = np.searchsorted(distinct, energies, side="right") - 1
            np.add.at(total[:, :, channel], places, weights)
        return distinct, total.transpose(1, 2, 0)

    def _merged(self, energies: Floats, weights: Floats) -> tuple[Floats, Floats]:
        order = np.argsort(energies)
        starts = np.flatnonzero(np.diff(energies[order], prepend=-np.inf) > self._tolerance)
        return energies[order][starts], np.add.reduceat(weights[order], starts)


def trimmed(energies: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The lines (..., n_kT, n_channels, n_lines) that have any weight."""
    size = np.abs(weights).max(axis=-2)
    visible = size >= _NEGLIGIBLE * size.max(axis=-1, keepdims=True)
    kept = (visible & (size > 0)).reshape(-1, len(energies)).any(axis=0)
    return energies[kept], weights[..., kept]
