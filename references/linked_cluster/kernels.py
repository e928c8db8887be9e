"""The functions f(w) whose integrals over S(q, w) are summed over the clusters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spinmodel.arrays import Floats
from spinmodel.moments.kernels import imaginary_time_kernels, response_kernel

DEGENERATE = 1e-9
"""Levels closer than this, over the energy scale, are one."""

# Places along an axis of kernels. The first response is the static chi.
WEIGHT, FIRST, SECOND, CHI, THERMAL = 0, 1, 2, 3, -1


@dataclass(frozen=True)
class Kernels:
    """1, w, w^2, then tanh(w / 2kT) w / (w^2 + nu^2) for each `nu`, exp(-tau w) for each `tau`, and
    last the thermal part of chi, which weighs each mode by (x / sinh x)^2 with x = w / 2kT.

    At kT = 0 an elastic line makes chi infinite. It is left out of the responses there, and the
    thermal kernel counts its weight instead. `nu` starts with 0.
    """

    kT: Floats
    nu: Floats
    tau: tuple[float, ...] = ()

    @property
    def responses(self) -> slice:
        return slice(CHI, CHI + len(self.nu))

    @property
    def imaginary_times(self) -> slice:
        return slice(self.responses.stop, self.responses.stop + len(self.tau))

    @property
    def n_summed(self) -> int:
        return self.imaginary_times.stop + 1 + len(self.tau)

    def at(self, w: Floats, kT: float) -> Floats:
        """(n_summed, *w.shape). Each tau has two parts, so that no exponential grows; the second,
        for the reverse transition, comes after all the kernels."""
        static, square = response_kernel(w, kT, 0, DEGENERATE), w**2
        responses = [static * square / (square + nu**2) if nu else static for nu in self.nu]
        if kT == 0:
            thermal = np.where(np.abs(w) <= DEGENERATE, 0.5, 0)
        else:
            x = np.clip(np.abs(w) / (2 * kT), 1e-8, 300)
            thermal = static * (x / np.sinh(x)) ** 2
        parts = [imaginary_time_kernels(w, kT, tau, DEGENERATE) for tau in self.tau]
        forwards, backwards = ([part[n] for part in parts] for n in (0, 1))
        return np.array([np.ones_like(w), w, square, *responses, *forwards, thermal, *backwards])

    def folded(self, summed: NDArray[Any]) -> NDArray[Any]:
        """The integrals (n_kT, n_kernels, n, n), from the sums over transitions of `at`.

        The reverse of a transition has the conjugate matrix, and a response holds both.
        """
        G, backwards = np.split(summed, [self.imaginary_times.stop + 1], axis=1)
        G[:, self.imaginary_times] += backwards.conj()
        for kernels in (self.responses, THERMAL):
            G[:, kernels] = 2 * G[:, kernels].real
        return G

    def units(self, scale: float) -> Floats:
        """The unit of each integral, if energies are in units of `scale`."""
        responses, imaginary_times = [1 / scale] * len(self.nu), [1] * len(self.tau)
        return np.array([1, scale, scale**2, *responses, *imaginary_times, 1 / scale])
