"""Landau-Lifshitz dynamics at finite temperature, for SU(N) units and for dipoles.

i dZ/dt = (H_unit + sum_j kappa_j J <S_j> . S) Z,    S(q, w) = kappa^2 c(w, T) S_cl(q, w)
"""

from typing import Any, ClassVar

from classical.dynamics.options import (
    MOST_DIRECT_Q,
    DipoleOptions,
    DynamicsOptions,
    PaperDipoleOptions,
    PaperOptions,
)
from classical.units import check_levels, check_terms, dipole_units, entangled_units, unit_levels
from spinmodel import Context, Engine, InputError, Problem, Refusal, Spectrum

_MOST_LEVELS = 128
_COLDEST = 1e-6  # of the model's energy scale: below it, thermal motion drowns in float32 rounding
# Measured peaks, over all lanes and working copies, and the tables that Python builds.
_BYTES_PER_LEVEL, _BYTES_PER_SITE, _BYTES_PER_BOND = 800.0, 2500, 1500
_BYTES_PER_PHASE = 50  # for each site and q that is summed directly
_BYTES_PER_FRAME, _FEWEST_FRAMES = 1300, 100  # for each q
_REPLAY_DURATION = 16  # over the energy scale; chaos amplifies rounding about tenfold in that time


class _Dynamics(Engine[DynamicsOptions]):
    backends = ("numba",)
    reads_terms = True
    checked = (
        *("kappa", "sum_rule", "energy"),
        *("samples", "thermalisation", "dt", "frame_spacing", "duration"),
    )
    consistent: ClassVar[bool] = False

    def check(self, problem: Problem, options: DynamicsOptions) -> None:
        model = problem.model
        check_terms(model, self.entangles, self.name)
        if self.entangles:
            check_levels(model, _MOST_LEVELS, self.name, self.name.removeprefix("g"))
        coldest = _COLDEST * model.flip_energy * getattr(options, "T_sc", 1)
        if problem.kT.min() <= coldest:
            raise Refusal(
                f"{self.name} measures thermal motion, so it needs kT > {coldest:.2g}; got "
                f"{problem.kT.min():g}. Give a higher --kT, or use "
                f"{'glswt' if self.entangles else 'lswt'}, which is its limit at kT = 0."
            )
        units = len(model.units if self.entangles else model.sites)
        if options.kappa is not None and len(options.kappa) not in (1, units):
            raise InputError(
                f"kappa takes one value, or one for each of the cell's {units} units; "
                f"got {len(options.kappa)}"
            )

    def memory(self, problem: Problem, options: DynamicsOptions) -> float:
        """For one thread. It does not depend on the number of samples."""
        model, cluster = problem.model, problem.cluster
        levels = sum(unit_levels(model)) if self.entangles else 2 * len(model.sites)
        frames = _FEWEST_FRAMES + model.flip_energy * (options.duration or 10 / problem.eta)
        per_cell = (
            _BYTES_PER_LEVEL * levels
            + _BYTES_PER_SITE * len(model.sites)
            + _BYTES_PER_BOND * len(model.pair_terms)
        )
        by_fft = problem.periodic and len(problem.q) > MOST_DIRECT_Q
        direct_q = MOST_DIRECT_Q if by_fft else len(problem.q)
        phases = _BYTES_PER_PHASE * cluster.n_sites * direct_q
        amplitudes = _BYTES_PER_FRAME * frames * len(problem.q)
        return cluster.n_cells * per_cell + phases + amplitudes + super().memory(problem, options)

    def smaller(self, problem: Problem, options: DynamicsOptions, limit: float) -> str:
        return "Ask for fewer q (--q), a larger --eta or a smaller --size."

    def resolution(self, problem: Problem, options: DynamicsOptions) -> float:
        return problem.eta

    def replay_options(self, problem: Problem, options: DynamicsOptions) -> dict[str, Any]:
        """Two batches of short trajectories, from states that few sweeps have prepared."""
        return {
            "samples": 32,
            "duration": _REPLAY_DURATION / (problem.model.flip_energy or problem.eta),
            "thermalisation": None,
            "pilot": False,
        }

    def compute(self, problem: Problem, options: DynamicsOptions, context: Context) -> Spectrum:
        from classical.dynamics.measurement import measure  # numba is slow to import

        if isinstance(options, DipoleOptions):
            units = dipole_units(problem.model, options.anisotropy)
        else:
            units = entangled_units(problem.cluster)
        T_sc = options.T_sc if isinstance(options, PaperOptions) else 1.0
        return measure(problem, units, options, context, T_sc=T_sc, consistent=self.consistent)


class GLL(_Dynamics):
    """SU(N) dynamics of the entangled units, sampled at kT / T_sc and then rescaled by kappa."""

    name = "gll"
    options = PaperOptions
    entangles = True


class SelfConsistentGLL(_Dynamics):
    """SU(N) dynamics, with the rescaled energy sampled at the physical kT; nothing is fitted."""

    name = "gll-sc"
    options = DynamicsOptions
    entangles = True
    consistent = True


class LL(_Dynamics):
    """Dynamics of single dipoles, sampled at kT / T_sc and then rescaled by kappa."""

    name = "ll"
    options = PaperDipoleOptions


class SelfConsistentLL(_Dynamics):
    """Dynamics of single dipoles, with the rescaled energy sampled at the physical kT."""

    name = "ll-sc"
    options = DipoleOptions
    consistent = True
