"""The pilot run, which settles every setting of one temperature. No seed affects it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from classical.dynamics import sum_rule
from classical.dynamics.motion import timing
from classical.dynamics.motion.integrators import Integrator, Midpoint, default_integrator
from classical.dynamics.options import DynamicsOptions
from classical.dynamics.sampling.equilibration import (
    Equilibration,
    equilibrate,
    token_equilibration,
)
from classical.dynamics.sampling.ground_states import GroundStates
from classical.dynamics.sampling.phases import Stable, has_one_phase, stable_phase
from classical.dynamics.sampling.samplers import SAMPLERS, Sampler
from classical.dynamics.system.replicas import Replicas
from classical.dynamics.system.tables import System
from spinmodel.arrays import Floats
from spinmodel.measurement.lines import mean_and_error
from spinmodel.simd.lanes import LANES

# Batches differ in kappa by its noise, which so enters the error bars. At this relative scatter
# it broadens the sharpest lines by under 0.5% of their height.
_KAPPA_SCATTER = 0.006
_MOST_KAPPA_ROUNDS = 512
_RETUNE = 0.05  # the sampler is tuned again if kappa ends further than this from its first guess
# A unit whose sum rule is exceeded at kappa = 1 by this many of the pilot's standard errors is held
# there in every batch. Closer than that, each batch decides, and the bound can raise their mean by
# at most 0.4 of their scatter.
_CLEARLY = 2
_PILOT, _TRIALS, _PHASES = 0, 1, 2  # random streams


@dataclass(frozen=True)
class Ensemble:
    """How thermal states are drawn, at the classical inverse temperature `beta`.

    The self-`consistent` recipe samples H[kappa n]; the paper's samples H[n] and rescales
    afterwards. Replicas are cooled, unless there are `ground_states` to warm them from.
    """

    system: System
    method: type[Sampler]
    beta: float
    consistent: bool
    equilibration: Equilibration
    stable: Stable
    ground_states: GroundStates | None

    def sampler(self, kappa: Floats, rng: np.random.Generator) -> Sampler:
        sampled = kappa if self.consistent else np.ones_like(kappa)
        return self.method(self.system, sampled, self.beta, self.equilibration.tuning, rng)

    def change_kappa(self, kappa: Floats, replicas: Replicas, rng: np.random.Generator) -> Sampler:
        """Let thermal `replicas` follow a small change of kappa; return their new sampler."""
        sampler = self.sampler(kappa, rng)
        if self.consistent:
            sampler.sweep(replicas, 2 * self.equilibration.gap)
        return sampler


@dataclass(frozen=True)
class Kappa:
    """The pilot's `value` for each unit, and how a batch refines it.

    A batch measures the sum rule for `rounds`, and takes one Newton step with the `slopes`,
    d ln(ratio) / d ln(kappa), for the units that are not `held` at 1. With no slopes, it does not.
    """

    value: Floats
    held: NDArray[np.bool_]
    slopes: Floats | None = None
    rounds: int = 1


@dataclass(frozen=True)
class Settings:
    """There are `batches`, each with `rounds` trajectories per replica, of at least `duration`."""

    options: DynamicsOptions
    ensemble: Ensemble
    thermalisation: int
    kappa: Kappa
    rule: sum_rule.SumRule
    integrator: type[Integrator]
    timing: timing.Timing
    duration: float
    batches: int
    rounds: int

    @property
    def groups(self) -> int:
        """Few batches are split into groups of lanes, so that there are enough for an error bar."""
        return min(LANES, 2 ** int(math.log2(self.options.batches / self.batches)))


def run_pilot(
    system: System, options: DynamicsOptions, beta: float, eta: float, consistent: bool
) -> Settings:
    """Tune the sampler, solve the sum rule for kappa, and then choose the times."""
    blocks = math.ceil(options.samples / LANES)
    rounds = math.ceil(blocks / options.batches)
    duration = options.duration * system.scale if options.duration else timing.default_duration(eta)

    def prepare(kappa: Floats) -> tuple[Ensemble, Replicas, sum_rule.SumRule]:
        ensemble, replicas = _tune_sampler(system, options, beta, consistent, kappa)
        dt = timing.choose_step(default_integrator(system), replicas, kappa, eta)
        return ensemble, replicas, sum_rule.SumRule(system, beta, dt, duration, not consistent)

    if options.kappa is None:
        guess = sum_rule.first_guess(system, beta)
    else:
        guess = np.resize(options.kappa, len(system.units))
    ensemble, replicas, rule = prepare(guess)
    kappa = Kappa(guess, held=np.zeros(len(guess), bool))
    if options.kappa is None and beta > 0:
        most_rounds = _MOST_KAPPA_ROUNDS if options.pilot else 1
        kappa = _search_kappa(ensemble, replicas, rule, guess, rounds, most_rounds)
        if np.abs(np.log(kappa.value / guess)).max() > _RETUNE:
            ensemble, replicas, rule = prepare(kappa.value)

    # An ordered magnet is cooled slowly, against defects too rare for the pilot to see.
    slow_cooling = ensemble.method.SLOW_COOLING if ensemble.equilibration.ordered else 0
    integrator = Midpoint if options.integrator == "midpoint" else default_integrator(system)
    given_dt = options.dt and options.dt * system.scale
    return Settings(
        options=options,
        ensemble=ensemble,
        thermalisation=options.thermalisation or max(ensemble.equilibration.burn_in, slow_cooling),
        kappa=kappa,
        rule=rule,
        integrator=integrator,
        timing=timing.choose_timing(
            integrator, replicas, kappa.value, beta, eta=eta, duration=duration, dt=given_dt
        ),
        duration=duration,
        batches=math.ceil(blocks / rounds),
        rounds=rounds,
    )


def _tune_sampler(
    system: System, options: DynamicsOptions, beta: float, consistent: bool, kappa: Floats
) -> tuple[Ensemble, Replicas]:
    """The ensemble at this kappa, and replicas that belong to it."""
    method, rng = SAMPLERS[options.sampler], np.random.default_rng(_PILOT)
    sampled = kappa if consistent else np.ones_like(kappa)
    pilot = equilibrate if options.pilot else token_equilibration
    equilibration, replicas = pilot(system, method, sampled, beta, rng)
    stable, start = Stable.COOLED, None
    if options.pilot and not has_one_phase(system, sampled, beta):
        rng = np.random.default_rng(_PHASES)
        ground = GroundStates(system, sampled, rng)
        sampler = method(system, sampled, beta, equilibration.tuning, rng)
        stable = stable_phase(sampler, replicas, ground, equilibration)
        if stable is Stable.WARMED:
            start = ground
            equilibration, replicas = equilibrate(
                system, method, sampled, beta, rng, start=ground.draw(rng)
            )
    return Ensemble(system, method, beta, consistent, equilibration, stable, start), replicas


def _search_kappa(
    ensemble: Ensemble,
    thermal: Replicas,
    rule: sum_rule.SumRule,
    guess: Floats,
    batch_rounds: int,
    most_rounds: int,
) -> Kappa:
    """The kappa >= 1 that meets the sum rule. Every trial has the same random numbers."""

    def ratios(kappa: Floats, rounds: int) -> Floats:
        replicas = thermal.copy()
        sampler = ensemble.change_kappa(kappa, replicas, np.random.default_rng(_TRIALS))
        return rule.measure(kappa, sampler, replicas, ensemble.equilibration.gap, rounds)

    def rounds_needed(noise: float, scatter: float) -> int:
        return min(most_rounds, math.ceil((noise / scatter) ** 2 / LANES + 1e-9))

    first = ratios(guess, 2)
    held = _held_units(guess, first, lambda kappa: ratios(kappa, 2))
    if held.all():
        return Kappa(np.ones_like(guess), held)
    noise = float((first.std(axis=1) / first.mean(axis=1))[~held].max())
    rounds = rounds_needed(noise / 2, _KAPPA_SCATTER)
    value, slopes = sum_rule.solve(
        lambda kappa: ratios(kappa, rounds).mean(axis=1), np.where(held, 1, guess)
    )
    held = value == 1
    if held.any():
        held &= _clearly_exceeded(ratios(value, rounds))
    if held.all():
        return Kappa(value, held)
    least_slope = np.linalg.svd(slopes[np.ix_(~held, ~held)], compute_uv=False).min()
    scatter = _KAPPA_SCATTER / max(1, batch_rounds / 4) ** 0.25
    return Kappa(value, held, slopes, rounds_needed(noise / least_slope, scatter))


def _held_units(
    guess: Floats, first: Floats, ratios: Callable[[Floats], Floats]
) -> NDArray[np.bool_]:
    """The units that a first look, with the `first` ratios at the `guess`, finds held at 1."""
    # The ratio rises at most about as kappa^2.
    suspects = first.mean(axis=1) > guess**2
    if not suspects.any():
        return suspects
    return suspects & _clearly_exceeded(ratios(np.where(suspects, 1, guess)))


def _clearly_exceeded(ratios: Floats) -> NDArray[np.bool_]:
    """Whether each unit's sum rule is exceeded beyond the noise of its row of `ratios`."""
    mean, error = mean_and_error(ratios.T)
    return mean > 1 + _CLEARLY * error
