"""The step, the frame spacing and the duration of a trajectory: measured on a pilot."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from classical.dynamics.correlation import quantum_factor
from classical.dynamics.motion.integrators import Integrator
from classical.dynamics.system.replicas import Replicas
from spinmodel.arrays import Floats

# The lag window starts to close at half the duration, where exp(-eta t) is then below 1%.
DURATION_IN_WIDTHS = 10.0
_SHORTEST_DURATION = 100.0

_CLOSE = 0.7  # of the tolerance
_FEW_STEPS = 3  # per frame: below that, shorter steps cost less than more frames
_PROBE_TIME = 10.0
_PROBE_FRAMES = 4
_PROBE_SITES = 256
_BAND_FRAMES = 192
_FOLDED_WEIGHT = 1e-4


@dataclass(frozen=True)
class Timing:
    """`frames` frames, `steps` steps of `dt` apart. `step_error` is as `step_error` gives it."""

    dt: float
    steps: int
    frames: int
    step_error: float

    @property
    def spacing(self) -> float:
        return self.steps * self.dt


def default_duration(eta: float) -> float:
    return max(DURATION_IN_WIDTHS / eta, _SHORTEST_DURATION)


def step_tolerance(eta: float) -> float:
    """The `step_error` of a frequency that is off by about eta / 40, within sensible bounds."""
    return min(max(0.1 * eta, 3e-4), 4e-3)


def step_error(method: type[Integrator], replicas: Replicas, kappa: Floats, dt: float) -> float:
    """The error of a short trajectory relative to its motion, estimated by halving the step."""
    steps = math.ceil(_PROBE_TIME / _PROBE_FRAMES / dt)
    coarse, fine = (
        _probe(method(replicas.system, kappa, dt / n), replicas, n * steps, _PROBE_FRAMES)
        for n in (1, 2)
    )
    start = replicas.dipoles().reshape(-1, *fine.shape[2:])[:_PROBE_SITES]
    motion = max(np.sqrt(np.square(fine - start).mean()), 1e-3)  # rounding is not motion
    return float(4 / 3 * np.sqrt(np.square(coarse - fine).mean()) / motion)


def choose_step(method: type[Integrator], replicas: Replicas, kappa: Floats, eta: float) -> float:
    """The longest step whose `step_error` is within the tolerance."""
    dt = longest = method.longest_step(replicas.system, kappa)
    for _ in range(4):
        excess = step_error(method, replicas, kappa, dt) / step_tolerance(eta)
        # A long step errs by more than its square says, so the first cut may be too deep.
        if excess <= 1 and (dt == longest or excess > _CLOSE):
            break
        dt = min(longest, dt * 0.95 / math.sqrt(np.clip(excess, 0.25, 400)))
    return dt


def choose_timing(
    method: type[Integrator],
    replicas: Replicas,
    kappa: Floats,
    beta: float,
    *,
    eta: float,
    duration: float,
    dt: float | None,
) -> Timing:
    """Frames as far apart as the spectrum allows. A given `dt` is kept exactly."""
    step = dt or choose_step(method, replicas, kappa, eta)
    edge = _band_edge(method(replicas.system, kappa, step), replicas, beta)
    spacing = min(math.pi / edge, duration / 32)
    if dt is None and spacing < _FEW_STEPS * step:
        steps = math.ceil(spacing / step - 1e-6)
        step = spacing / steps
    else:
        steps = max(1, int(spacing / step))
    frames = max(32, math.ceil(duration / (steps * step)))
    return Timing(step, steps, frames, step_error(method, replicas, kappa, step))


def _probe(integrator: Integrator, replicas: Replicas, steps: int, frames: int) -> Floats:
    chunks = integrator.trajectory(replicas.copy(), steps, frames)
    return np.concatenate([chunk[:, :_PROBE_SITES].copy() for chunk in chunks])


def _band_edge(integrator: Integrator, replicas: Replicas, beta: float) -> float:
    """The frequency beyond which the local spectrum has a negligible share of its weight."""
    frames = _probe(integrator, replicas, 1, _BAND_FRAMES).reshape(_BAND_FRAMES, -1)
    window = np.blackman(_BAND_FRAMES)[:, None].astype(np.float32)
    power = np.square(np.abs(fft.rfft(window * (frames - frames.mean(axis=0)), axis=0))).sum(axis=1)
    omega = 2 * np.pi * fft.rfftfreq(_BAND_FRAMES, integrator.dt)
    # The second moment counts too: a faint tail far out matters more than its weight says.
    weight = power * quantum_factor(beta * omega) * (omega + omega[1])
    beyond = np.cumsum(weight[::-1])[::-1]
    inside = np.count_nonzero(beyond > _FOLDED_WEIGHT * beyond[0])
    return float(omega[min(inside + 2, len(omega) - 1)])
