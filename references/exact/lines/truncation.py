"""The error of a spectrum whose correlation function is known only up to some time."""

import numpy as np

from spinmodel.arrays import Floats
from spinmodel.measurement.lines import joined_batches

_LATE = (0.45, 0.75)  # the part of the run that stands for what comes after it


def with_truncation_error(
    energies: Floats, weights: Floats, duration: float, eta: float, share: Floats | float = 1.0
) -> Floats:
    """Batches (n, ..., n_lines) whose errors also hold that of ending at the time `duration`.

    What is lost is taken to be like the correlation late in the run, damped by exp(-eta t) as at
    its end. That part and its Hilbert transform give an envelope, and change no moment. The
    `energies` lie on an even grid, and `share` is the part of each temperature that this concerns.
    """
    if len(energies) < 2:
        return weights
    step = np.diff(np.sort(energies)).min()
    times = duration * np.linspace(
        *_LATE, 2 + int(np.ptp(energies) * duration * np.ptp(_LATE) / np.pi)
    )
    bump = np.sin(np.linspace(0, np.pi, len(times))) ** 2 * (times[1] - times[0])
    # Broadening will damp it as at its own time, and what follows the end lasts about 1 / eta.
    factor = np.exp(-eta * (duration - times)) / (eta * bump.sum())
    phases = np.exp(-1j * np.outer(energies, times))
    mean = weights.mean(axis=0)
    lost = ((mean @ phases) * bump * factor) @ phases.conj().T * step / np.pi
    lost *= np.reshape(share, (-1, 1, 1)) if np.ndim(share) else share
    parts = np.array([lost.real, -lost.real, lost.imag, -lost.imag])
    return joined_batches([weights, mean + np.sqrt(3) * parts])
