"""Replicas that cooling has left in a metastable state: wound, or with vortices or domain walls.

The energy and the norm of the structure factor are the same in all domains that symmetry relates.
In equilibrium each replica's readings of them wander about those of the others. A trapped replica's
stay to one side, whatever the trap is.
"""

import numpy as np

from classical.dynamics.sampling.equilibration import readings
from classical.dynamics.sampling.samplers import Sampler
from classical.dynamics.system.replicas import Replicas
from spinmodel.simd.lanes import LANES

# A window spans at least six correlation times, so a free replica's mean over it lies beyond this
# margin on a given side at most one time in eight, and in all the windows under once in 10^7.
_MARGIN = 0.75  # in thermal standard deviations
_WINDOWS = 8
_ROUNDING = 1e-6  # relative, of a reading in single precision


def count_trapped(sampler: Sampler, replicas: Replicas, window: int) -> int:
    """How many `replicas` stay apart from the rest, for window after `window` of sweeps."""
    always_above, always_below = np.ones((2, 2, LANES), bool)
    for _ in range(_WINDOWS):
        series = readings(sampler, replicas, window)
        means = series.mean(axis=1)
        typical = np.median(means, axis=1, keepdims=True)
        thermal = np.median(series.std(axis=1, ddof=1), axis=1, keepdims=True)
        margin = _MARGIN * thermal + _ROUNDING * np.abs(typical)
        always_above &= means > typical + margin
        always_below &= means < typical - margin
        apart = (always_above | always_below).any(axis=0)
        if not apart.any():
            break
    return int(np.count_nonzero(apart))
