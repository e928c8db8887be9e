"""The ground level that the three engines share, and its form in the cache."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from references.dmrg.chain import Chain
from references.dmrg.tensors.mps import MPS
from spinmodel.arrays import Floats
from spinmodel.options import Arrays

DEGENERATE = 1e-9
"""Energies within this share of the model's scale count as equal, as they do for `ed`."""

DISCARDED_WEIGHT = 1e-12
"""What a ground state may lose at a bond, however many Schmidt states are allowed."""

SETTLED = 1e-10
"""A sweep that gains less energy than this has converged."""

_MOST_DISCARDED = 1e-6
_FLAGS = ("settled", "complete", "distinct", "highest_weight")


class Solution(NamedTuple):
    """A right-canonical state, its energy, and how well the sweeps converged."""

    state: MPS
    energy: float
    discarded: float
    settled: bool


@dataclass(frozen=True, eq=False)
class GroundLevel:
    """Right-canonical ground states, with their energies and their shares in the average.

    With SU(2) symmetry a state of Sz > 0 stands also for its image at -Sz or, if
    `highest_weight`, for its whole multiplet. `complete` is false if states were left out, and
    `distinct` if the next level is too close to be kept out of them.
    """

    states: list[MPS]
    energies: Floats
    shares: Floats
    discarded: float
    settled: bool
    complete: bool
    distinct: bool
    highest_weight: bool

    def warnings(self) -> list[str]:
        found = []
        if self.discarded > _MOST_DISCARDED or not self.settled:
            cause = f"it discards a weight of {self.discarded:.1g}"
            found.append(
                "The ground state has not converged: "
                f"{cause if self.settled else 'its energy was still falling'}. "
                "Raise the option ground_bond_dimension, or use a smaller size."
            )
        if not self.complete:
            found.append(
                "The ground level is too degenerate to average over, and the spectrum is that of "
                f"{len(self.states)} of its states. Lift the degeneracy, or use the engine ed."
            )
        if np.ptp(self.energies) > DEGENERATE:
            found.append(
                "The lowest states are too close to tell apart, and were averaged over. "
                "Raise the option ground_bond_dimension."
            )
        elif not self.distinct:
            found.append(
                "Another state lies within 1e-8 of the energy scale above the ground level, and "
                "may be mixed into it. Split the two further, or use the engine ed."
            )
        return found

    def to_arrays(self) -> Arrays:
        arrays = {name: np.array(getattr(self, name)) for name in ("discarded", *_FLAGS)}
        arrays |= {"energies": self.energies, "shares": self.shares}
        for k, state in enumerate(self.states):
            arrays[f"tensors_{k}"] = np.concatenate([tensor.ravel() for tensor in state.tensors])
            arrays[f"bonds_{k}"] = np.concatenate(state.bonds)
            arrays[f"sizes_{k}"] = np.array([len(bond) for bond in state.bonds])
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, chain: Chain) -> "GroundLevel":
        states = []
        for k in range(len(arrays["energies"])):
            sizes = arrays[f"sizes_{k}"]
            shapes = np.c_[sizes[:-1], [len(charges) for charges in chain.charges], sizes[1:]]
            flat = np.split(arrays[f"tensors_{k}"], np.cumsum(shapes.prod(axis=1))[:-1])
            tensors = [part.reshape(shape).copy() for part, shape in zip(flat, shapes, strict=True)]
            bonds = np.split(arrays[f"bonds_{k}"], np.cumsum(sizes)[:-1])
            states.append(MPS(tensors, bonds, chain.charges))
        flags = {name: bool(arrays[name].item()) for name in _FLAGS}
        discarded = float(arrays["discarded"].item())
        return cls(states, arrays["energies"], arrays["shares"], discarded, **flags)
