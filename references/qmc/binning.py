"""Means and errors from the bins of independent chains, and whether they can be believed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from spinmodel.arrays import Floats

BLOCKS = 4
"""The bins of each chain are joined into this many blocks, whose scatter gives the error."""

_FALSE_ALARMS = 1e-3  # the chance that a sound run fails a test, over all of its values
_FAR_APART = 0.02  # the chance, for one value, below which the chains' own scatter is its error


@dataclass(frozen=True, eq=False)
class Binned:
    """`bins` are (chain, bin, ...). No error is below `floor`, which is the effect of one rare
    event: a value that never changed is not thereby exact."""

    bins: Floats
    floor: Floats | float = 0.0

    @cached_property
    def mean(self) -> Floats:
        return np.asarray(self.bins.mean(axis=(0, 1)))

    @cached_property
    def blocks(self) -> Floats:
        """(chain, block, ...)."""
        return self.bins.reshape(len(self.bins), BLOCKS, -1, *self.mean.shape).mean(axis=2)

    @cached_property
    def error(self) -> Floats:
        """From the blocks; from whole chains if those differ by more than the blocks explain."""
        n_chains = len(self.bins)
        of_blocks = self.blocks.std(axis=(0, 1), ddof=1) / np.sqrt(n_chains * BLOCKS)
        of_chains = self.spread / np.sqrt(n_chains)
        return np.hypot(np.where(self._agreement < _FAR_APART, of_chains, of_blocks), self.floor)

    @cached_property
    def spread(self) -> Floats:
        """The standard deviation among the chains."""
        return np.asarray(self.bins.mean(axis=1).std(axis=0, ddof=1))

    def disagrees(self, n_tests: int) -> NDArray[np.bool_]:
        """Where the chains differ by more than their blocks explain, as one of `n_tests`."""
        return self._agreement < _FALSE_ALARMS / n_tests

    def drifts(self, n_tests: int) -> NDArray[np.bool_]:
        """Where the first block of the chains differs from the later ones, by Student's test."""
        first, later = self.blocks[:, 0], self.blocks[:, 1:]
        n_first, n_later = len(first), len(first) * (BLOCKS - 1)
        squares = n_first * first.var(axis=0) + n_later * later.var(axis=(0, 1))
        freedom = n_first + n_later - 2
        error = np.hypot(np.sqrt(squares / freedom * (1 / n_first + 1 / n_later)), self._least)
        t = np.abs(first.mean(axis=0) - later.mean(axis=(0, 1))) / error
        return np.asarray(2 * special.stdtr(freedom, -t) < _FALSE_ALARMS / n_tests)

    @cached_property
    def _agreement(self) -> Floats:
        """The chance of chains as far apart as these, by Fisher's test."""
        n_chains = len(self.bins)
        within = self.blocks.var(axis=1, ddof=1).mean(axis=0) / BLOCKS
        ratio = self.spread**2 / (within + n_chains * self._least**2)
        return np.asarray(special.fdtrc(n_chains - 1, n_chains * (BLOCKS - 1), ratio))

    @property
    def _least(self) -> Floats:
        return np.maximum(self.floor, 1e-100)


def best_blend(first: Floats, second: Floats) -> Floats:
    """The mixture of two estimates (chain, bin, ...) of one thing that has the least variance."""
    difference = second - first
    return np.asarray(first + (-_slope(first, difference)).clip(0, 1) * difference)


def steadied(bins: Floats, control: Floats) -> Floats:
    """`bins` less the noise that they share with `control`, whose true mean is zero."""
    return np.asarray(bins - _slope(bins, control) * control)


def _slope(y: Floats, x: Floats) -> Floats:
    """Of the straight line through bins (chain, bin, ...), as (chain, 1, ...).

    Each chain takes it from the other chains, so that it does not bias its own mean.
    """
    dx, dy = x - x.mean(axis=(0, 1)), y - y.mean(axis=(0, 1))
    variance, covariance = (dx**2).sum(axis=1), (dx * dy).sum(axis=1)
    variance, covariance = variance.sum(axis=0) - variance, covariance.sum(axis=0) - covariance
    return np.divide(covariance, variance, out=np.zeros_like(covariance), where=variance > 0)[
        :, None
    ]


def autocorrelation_time(history: Floats) -> Floats:
    """The integrated time, in sweeps, of each column of `history` (chain, sweep, column).

    It is 1/2 for independent sweeps, and half a block's length for a value that is frozen.
    """
    blocks = history.reshape(len(history), BLOCKS, -1, history.shape[-1])
    single = history.var(axis=(0, 1))
    ratio = blocks.mean(axis=2).var(axis=(0, 1), ddof=1) / np.where(single > 0, single, np.inf)
    return np.asarray(np.maximum(blocks.shape[2] * ratio, 1) / 2)
