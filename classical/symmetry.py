"""The spin components whose thermal spectra are equal by symmetry."""

import numpy as np

from spinmodel import Model
from spinmodel.hamiltonian.spin_symmetry import spin_symmetry


def equivalent_axes(model: Model, axes: tuple[int, ...]) -> tuple[int, ...]:
    """`axes`, and any others that a continuous rotation gives the same spectrum."""
    projector = spin_symmetry(model).averaged(np.diag(np.isin(range(3), axes).astype(float)))
    found = np.flatnonzero(projector.diagonal() > 1e-9)
    even = np.diag(np.isin(range(3), found)) * len(axes) / len(found)
    return tuple(found.tolist()) if np.allclose(projector, even, rtol=0, atol=1e-9) else axes
