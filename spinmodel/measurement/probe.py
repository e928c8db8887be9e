"""What is measured: for each q, a few operators whose spectra add up.

    O(q) = N^(-1/2) sum_i exp(2 pi i q . r_i) w_i(q) . S_i

A component such as `zz` or `trace` is a rule for the weights w. Engines read only the weights.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spinmodel.arrays import Complexes, Floats
from spinmodel.hamiltonian.cluster import Cluster
from spinmodel.hamiltonian.model import Model
from spinmodel.hamiltonian.operators import LADDER, LADDER_CHARGES
from spinmodel.hamiltonian.spin_symmetry import ConservedSpin

_NEGLIGIBLE = 1e-7  # of the largest amplitude at a q; its square is a share of the weight
_ZERO_Q = 1e-9


@dataclass(frozen=True, eq=False)
class Probe:
    """`weights` are (n_q, n_operators, sites per cell, 3), or have one row for every q."""

    weights: NDArray[np.inexact]

    def at(self, rows: slice | NDArray[np.integer]) -> "Probe":
        """The probe of some of the q."""
        return self if len(self.weights) == 1 else Probe(self.weights[rows])

    @property
    def site_classes(self) -> list[int]:
        """A number for each site of the cell, which is the same for sites that are seen alike."""
        first: dict[bytes, int] = {}
        by_site = np.moveaxis(self.weights.round(10) + 0.0, 2, 0)
        return [first.setdefault(weights.tobytes(), len(first)) for weights in by_site]

    def averaged(self, rotations: Floats) -> "Probe":
        """The mean of the spectra of this probe, turned by each of `rotations` (n, 3, 3).

        In a state that those leave unchanged the spectrum is the same, with less noise.
        """
        turned = np.concatenate([self.weights @ R for R in rotations], axis=1)
        return Probe(turned / np.sqrt(len(rotations))).condensed()

    def condensed(self) -> "Probe":
        """The same spectrum from the fewest operators: any unitary mixing of them keeps it."""
        n_q, n_operators, n_sites, _ = self.weights.shape
        flat = self.weights.reshape(n_q, n_operators, 3 * n_sites)
        _, sizes, patterns = np.linalg.svd(flat, full_matrices=False)
        sizes[sizes <= _NEGLIGIBLE * sizes[:, :1]] = 0
        rank = np.count_nonzero(sizes.any(axis=0))
        return Probe((sizes[:, :rank, None] * patterns[:, :rank]).reshape(n_q, rank, n_sites, 3))

    def on_cluster(self, cluster: Cluster, q: Floats) -> Complexes:
        """The coefficient of each spin operator, (n_q, n_operators, n_sites, 3)."""
        weights = np.tile(self.weights, (1, 1, cluster.n_cells, 1))
        return cluster.phases(q)[:, None, :, None] * weights

    def channels(self, conserved: ConservedSpin, *, parity: bool = False) -> list["Channel"]:
        """The parts that lead to different sectors, so that they do not interfere.

        With SU(2), each spin component has the spectrum of Sz. `parity` says that Sz is conserved
        modulo two, though no rotation is.
        """
        ladder = self.weights @ conserved.frame.T @ LADDER
        if conserved.group == "SU(2)":
            components = np.concatenate(np.moveaxis(self.weights, 3, 0), axis=1)
            parts = [(0, components[..., None] * [1, 0, 0])]
        elif conserved.group == "U(1)":
            parts = [
                (charge, ladder * kept)
                for charge, kept in zip(LADDER_CHARGES, np.eye(3), strict=True)
            ]
        elif parity:
            parts = [(0, ladder * [1, 0, 0]), (1, ladder * [0, 1, 1])]
        else:
            return [Channel(0, Probe(ladder))]
        floor = _NEGLIGIBLE * np.abs(self.weights).max(axis=(1, 2, 3), keepdims=True)
        cleaned = [(charge, np.where(np.abs(part) > floor, part, 0)) for charge, part in parts]
        return [
            Channel(charge, _condensed_in_place(part)) for charge, part in cleaned if part.any()
        ]


class Channel(NamedTuple):
    """Operators that all add `charge` to Sz. The last axis of their weights is (Sz, S+, S-)."""

    charge: int
    probe: Probe


def _condensed_in_place(weights: NDArray[np.inexact]) -> Probe:
    """Condensed, with exact zeros for the spin operators that it does not hold."""
    return Probe(Probe(weights).condensed().weights * weights.any(axis=(0, 1, 2)))


COMPONENT_AXES = {"xx": (0,), "yy": (1,), "zz": (2,), "trace": (0, 1, 2)}


def _along(axes: tuple[int, ...]) -> Callable[[Model, Floats], Probe]:
    def probe(model: Model, q: Floats) -> Probe:
        return Probe(np.tile(np.eye(3)[None, list(axes), None], (1, 1, len(model.sites), 1)))

    return probe


def _across_Q(model: Model, q: Floats) -> Probe:
    """sum_ab (delta_ab - Q_a Q_b / Q^2) S^ab, from two directions across Q; at Q = 0 it is 2/3 of
    the trace."""
    Q = model.cartesian(q)
    is_zero = np.linalg.norm(q, axis=1) < _ZERO_Q
    Q[is_zero] = 1
    first = np.cross(Q, np.eye(3)[np.abs(Q).argmin(axis=1)])
    directions = np.stack([first, np.cross(Q, first)], axis=1)
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    if is_zero.any():
        directions = np.pad(directions, ((0, 0), (0, 1), (0, 0)))
        directions[is_zero] = np.sqrt(2 / 3) * np.eye(3)
    return Probe(np.repeat(directions[:, :, None], len(model.sites), axis=2))


def _neutron(model: Model, q: Floats) -> Probe:
    """The same for the magnetic moments f_i(Q) g_i . S_i."""
    weights, lengths = _across_Q(model, q).weights, np.linalg.norm(model.cartesian(q), axis=1)
    for index, site in enumerate(model.sites):
        weights[:, :, index] = weights[:, :, index] @ site.g
        if site.form_factor is not None:
            weights[:, :, index] *= site.form_factor(lengths)[:, None, None]
    return Probe(weights)


COMPONENTS: dict[str, Callable[[Model, Floats], Probe]] = {
    **{name: _along(axes) for name, axes in COMPONENT_AXES.items()},
    "perp": _across_Q,
    "neutron": _neutron,
}
"""Each component's probe, for a model and its wave vectors (n_q, 3) in r.l.u."""
