"""Functions of a block of H as sums over Chebyshev nodes, which stand in for its eigenvalues.

With L_i the Lagrange polynomials of m nodes E_i, f(H) v = sum_i f(E_i) L_i(H) v for every f that
the nodes resolve. That includes exp(-i H t) for t below 2 m / (the width of the spectrum).
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

from references.exact.blocks.product_space import Sparse
from references.exact.random_vectors.sparse_products import (
    LANES,
    Packed,
    Singles,
    pack_matrix,
    recur,
)
from spinmodel.arrays import Floats


@dataclass(frozen=True)
class ChebyshevBasis:
    """`steps` Chebyshev polynomials on the energies from `low` to `high`."""

    low: float
    high: float
    steps: int

    def nodes(self, count: int) -> Floats:
        x = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        return self.low + (self.high - self.low) * (x + 1) / 2

    def scaled(self, matrix: Sparse, as_complex: bool) -> Packed:
        """2 X, where X is `matrix` with its spectrum mapped onto [-1, 1]."""
        centre = (self.low + self.high) / 2 * sparse.eye_array(matrix.shape[0])
        return pack_matrix((matrix - centre) * (4 / (self.high - self.low)), as_complex)

    def series(self, scaled: Packed, bundle: Singles, space: Singles | None = None) -> Singles:
        """T_a(X) v for each vector v of the bundle: (LANES, steps, size), in `space` if given."""
        out = self.room(len(bundle), space)
        recur(scaled, bundle, out)
        return out

    def room(self, size: int, space: Singles | None = None) -> Singles:
        """An array for a series, cut from the flat `space` to spare the cost of fresh memory."""
        count = LANES * self.steps * size
        flat = np.empty(count, np.float32) if space is None else space[:count]
        return flat.reshape(LANES, self.steps, size)

    def density(self, series: Singles) -> tuple[Floats, Floats]:
        """Nodes E_i (n,) and weights <v| L_i(H) |v> (LANES, n) for the vectors of a series.

        T_(a+b) = 2 T_a T_b - T_(a-b) gives twice as many nodes as there are steps.
        """
        moments = np.empty((len(series), 2 * self.steps - 1))
        even, odd = np.vecdot(series, series), np.vecdot(series[:, 1:], series[:, :-1])
        moments[:, 0::2], moments[:, 1::2] = 2 * even - even[:, :1], 2 * odd - odd[:, :1]
        return self.nodes(moments.shape[1]), fft.dct(moments, type=3) / moments.shape[1]


def joint_weights(left: Singles, right: Singles) -> Floats:
    """Re <l_i | r_j> between the nodes of two series, each (steps, size), of one vector."""
    moments = left @ right.T
    return (fft.dctn(moments, type=3, overwrite_x=True) / moments.size).astype(float)
