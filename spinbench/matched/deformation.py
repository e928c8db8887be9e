"""The least deformation of a classical line shape that gives it the quantum statics.

A line at the frequency w >= 0 has a share r of the static susceptibility, so that

    chi(i nu) = sum r w^2 / (w^2 + nu^2),      S(q, +-w) = r w / |1 - exp(-+w / kT)|

The deformation is r -> r exp(a(w) +- b) at +-q and w -> w exp(s(w)), with smooth a and s. A faint
band is added at 1.5 to 3 times the main frequency, for the states of several particles that
classical dynamics lacks. Each has a Gaussian prior, and the most probable ones are taken. So a slow
and a fast branch move separately, and what the statics do not determine stays classical.

Frequencies are over the model's energy scale.
"""

from dataclasses import dataclass

import numpy as np

from spinbench.matched.statics import NU
from spinmodel.arrays import Floats

_NODES = np.linspace(0, 2, 17)
# The priors of a and of s: a part common to all frequencies, and one that varies over _SMOOTH.
_COMMON_WEIGHT, _LOCAL_WEIGHT = 0.5, 0.4
_COMMON_SHIFT, _LOCAL_SHIFT = 0.1, 0.05
_SMOOTH = 0.4
_STRONG = 0.3  # the coupling from which s has its whole prior
_SLOW = 0.2  # the frequencies of motion within a level of the unit
_SLOW_SHIFT = (
    0.5  # the prior of s there: a doublet's spinons are pi / 2 times as fast as its magnons
)
_FAINT = 0.02  # the prior of the added band, as a share of chi
_FAINT_BAND = np.linspace(1.5, 3, 31)
_FLOOR = 0.001  # the least relative error of a static value
_ZERO = 1e-5  # of the largest: the error of one that vanishes, as for a conserved operator
_Q_AND_MINUS_Q = np.array([[1], [-1]])
_STEPS, _LONGEST_STEP = 30, 1.5
_SETTLED = 1e-6


@dataclass(frozen=True)
class Shape:
    """Lines at the `frequency` (n,), with the `shares` r (..., 2, n) of q and of -q."""

    frequency: Floats
    shares: Floats

    def weights(self, kT: float) -> tuple[Floats, Floats]:
        """S(q) at +frequency and at -frequency."""
        absorbed = _absorption(self.frequency, kT)
        of_q, of_minus_q = self.shares[..., 0, :], self.shares[..., 1, :]
        return of_q * (absorbed + self.frequency), of_minus_q * absorbed

    def statics(self, kT: float) -> Floats:
        """The weights of q and -q, and chi at NU."""
        return np.einsum("...sn,dsn->...d", self.shares, _kernels(self.frequency, kT))


def _absorption(w: Floats, kT: float) -> Floats:
    """w / (exp(w / kT) - 1)."""
    if kT == 0:
        return np.zeros_like(w)
    x = np.clip(w / kT, 1e-12, 700)
    return kT * x / np.expm1(x)


def _kernels(w: Floats, kT: float) -> Floats:
    """What a share r of q or of -q adds to each static value, (n_values, 2, n)."""
    absorbed, squares = _absorption(w, kT), np.maximum(w**2, 1e-30)
    responses = [[squares / (squares + nu**2)] * 2 for nu in NU]
    return np.array([[absorbed + w, absorbed], [absorbed, absorbed + w], *responses])


class Deformation:
    """Of the `classical` shape, which was found at a temperature `cooling` times lower than kT.

    `coupling` is the share of the energy scale that bonds between units have. A unit's own levels
    are exact, so weak bonds leave little room for a shift.
    The parameters are in units of their priors: those of a, those of s, b, and the added band's.
    """

    def __init__(self, classical: Shape, kT: float, cooling: float, coupling: float = 1) -> None:
        self._classical, self._kT = classical, kT
        w, r = classical.frequency, np.maximum(classical.shares.sum(axis=0), 0)
        hats = np.array([np.interp(w, _NODES, row) for row in np.eye(len(_NODES))])
        nearness = np.exp(-0.5 * ((_NODES[:, None] - _NODES) / _SMOOTH) ** 2)
        # Motion within a level has the weight that T_cl gave it, and not an oscillator's share.
        is_slow = np.exp(-((w / _SLOW) ** 4))
        slow = is_slow * np.log(cooling)
        self._start = -slow
        weight = _root(_COMMON_WEIGHT**2 + _LOCAL_WEIGHT**2 * nearness).T @ hats
        self._weight = np.vstack([weight, slow])
        shift = _root(_COMMON_SHIFT**2 + _LOCAL_SHIFT**2 * nearness).T @ hats
        self._shift = np.vstack([min(coupling / _STRONG, 1) * shift, _SLOW_SHIFT * is_slow])
        r = r * np.exp(self._start)
        self._main = float(r @ w**2 / max(r @ w, 1e-300))
        bump = np.sin(np.linspace(0, np.pi, len(_FAINT_BAND))) ** 2
        self._faint = _FAINT * float(r @ _kernels(w, kT)[3, 0]) * bump / bump.sum() / 2
        self.size = len(self._weight) + len(self._shift) + 2

    def applied(self, x: Floats, shares: Floats | None = None) -> Shape:
        """To the classical shape, or to other `shares` (..., 2, n) at its frequencies."""
        of_weight, of_shift = x[: len(self._weight)], x[len(self._weight) : -2]
        of_direction, of_band = x[-2:]
        a = of_weight @ self._weight + of_direction * _LOCAL_WEIGHT * _Q_AND_MINUS_Q
        s = of_shift @ self._shift
        shares = self._classical.shares if shares is None else shares
        frequency = np.append(self._classical.frequency * np.exp(s), self._main * _FAINT_BAND)
        faint = np.full((*shares.shape[:-1], len(_FAINT_BAND)), of_band * self._faint)
        return Shape(frequency, np.concatenate([shares * np.exp(self._start + a), faint], axis=-1))

    def _slopes(self, x: Floats) -> Floats:
        """Of the statics by the parameters, (n_values, size)."""
        shape, n = self.applied(x), len(self._classical.frequency)
        w, r, step = shape.frequency[:n], shape.shares[:, :n], 1e-5
        kernels = _kernels(shape.frequency, self._kT)
        of_lines = kernels[..., :n] * r
        by_weight = of_lines.sum(axis=1)
        by_shift = ((_kernels(w * (1 + step), self._kT) * r).sum(axis=1) - by_weight) / step
        by_faint = kernels[..., n:].sum(axis=1) @ self._faint
        by_direction = _LOCAL_WEIGHT * (of_lines * _Q_AND_MINUS_Q).sum(axis=(1, 2))
        return np.column_stack(
            [by_weight @ self._weight.T, by_shift @ self._shift.T, by_direction, by_faint]
        )

    def fit(self, values: Floats, errors: Floats) -> tuple[Floats, Floats, float]:
        """The most probable parameters, their change with each of the `values`, and the misfit
        that is left, in errors. The added band cannot be negative."""
        errors = np.hypot(errors, _FLOOR * np.abs(values)) + _ZERO * np.abs(values).max()
        x, without_band = np.zeros(self.size), np.r_[np.ones(self.size - 1), 0]
        for _ in range(_STEPS):
            slopes = self._slopes(x) / errors[:, None]
            misses = (values - self.applied(x).statics(self._kT)) / errors
            gain = _gain(slopes)
            if gain[-1] @ (misses + slopes @ x) < 0:
                gain = _gain(slopes * without_band)
            target = gain @ (misses + slopes @ x)
            step = target - x
            x += step * min(1, _LONGEST_STEP / max(float(np.linalg.norm(step)), 1e-300))
            if np.abs(step).max() < _SETTLED:
                break
        misses = (values - self.applied(x).statics(self._kT)) / errors
        return x, gain / errors, float(np.abs(misses).max())


def _gain(A: Floats) -> Floats:
    """The x that minimises |A x - b|^2 + |x|^2 is this matrix times b."""
    return np.linalg.solve(A @ A.T + np.eye(len(A)), A).T


def _root(covariance: Floats) -> Floats:
    """L with L L^T = covariance, without the columns that add nothing."""
    variances, directions = np.linalg.eigh(covariance)
    kept = variances > 1e-4 * np.sort(variances)[-2]
    return directions[:, kept] * np.sqrt(variances[kept])
