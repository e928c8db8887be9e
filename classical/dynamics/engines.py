"""Landau-Lifshitz dynamics at finite temperature, for SU(N) units and for dipoles.

i dZ/dt = (H_unit + sum_j kappa_j J <S_j> . S) Z,    S(q, w) = kappa^2 c(w, T) S_cl(q, w)
"""

from typing import Any, ClassVar

from classical.biquadratic import check_terms
from classical.dynamics.options import (
    MOST_DIRECT_Q,
    DipoleOptions,
    DynamicsOptions,
    PaperDipoleOptions,
    PaperOptions,
)
from classical.units import check_levels, dipole_units, entangled_units, unit_levels
from spinmodel import Context, Engine, InputError, Problem, Refusal, Spectrum

_MOST_LEVELS = 128
_COLDEST = 1e-6  # of the model's energy scale: below it, thermal motion drowns in float32 rounding
# Measured peaks, over all lanes and working copies, and the tables that Python builds.
_BYTES_PER_LEVEL, _BYTES_PER_SITE, _BYTES_PER_BOND = 800.0, 2500, 1500
_BYTES_PER_PHASE = 50  # for each site and q that is summed directly
_BYTES_PER_FRAME, _FEWEST_FRAMES = 1300, 100  # for each q
_BYTES_OF_CONTROLS = 2500  # for each q and frame too
_REPLAY_DURATION = 16  # over the energy scale; chaos amplifies rounding about tenfold in that time


class _Dynamics(Engine[DynamicsOptions]):
    family = "dynamics"
    backends = ("numba",)
    reads_terms = True
    reads_probe = True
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
        frames = _FEWEST_FRAMES + model.energy_scale * (options.duration or 10 / problem.eta)
        per_cell = (
            _BYTES_PER_LEVEL * levels
            + _BYTES_PER_SITE * len(model.sites)
            + _BYTES_PER_BOND * len(model.pair_terms)
        )
        by_fft = problem.periodic and len(problem.q) > MOST_DIRECT_Q
        direct_q = MOST_DIRECT_Q if by_fft else len(problem.q)
        phases = _BYTES_PER_PHASE * cluster.n_sites * direct_q
        per_frame = _BYTES_PER_FRAME + (_BYTES_OF_CONTROLS if options.controls else 0)
        amplitudes = per_frame * frames * len(problem.q)
        return cluster.n_cells * per_cell + phases + amplitudes + super().memory(problem, options)

    def smaller(self, problem: Problem, options: DynamicsOptions, limit: float) -> str:
        return "Ask for fewer q (--q), a larger --eta or a smaller --size."

    def resolution(self, problem: Problem, options: DynamicsOptions) -> float:
        return problem.eta

    def replay_options(self, problem: Problem, options: DynamicsOptions) -> dict[str, Any]:
        """Two batches of short trajectories, from states that few sweeps have prepared."""
        return {
            "samples": 32,
            "duration": _REPLAY_DURATION / problem.model.energy_scale,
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
    """SU(N) Landau-Lifshitz dynamics of the entangled units, by the paper's recipe.

        i dZ/dt = (H_unit + sum_j kappa_j J <S_j> . S) Z,      S(q, w) = kappa^2 c(w, T) S_cl(q, w)

    with c = x / (1 - exp(-x)) and x = w / T. States are drawn from H[n] at T = kT / `T_sc`, and
    kappa >= 1 meets the sum rule. It takes any cluster at kT > 0 and units of up to 128 levels, and
    returns (n_kT, n_q, n_omega) with standard errors from `samples` trajectories. It is poor well
    below the couplings' energy. After Dahlbom et al., Phys. Rev. B 110, 104403 (2024).

    >>> import spinbench
    >>> found = spinbench.spectrum("ladder", engine="gll", size=4, kT="inf", samples=64)
    >>> found.diagnostics["kappa"].round(3).item()  # sqrt(N + 1)
    2.236
    """

    name = "gll"
    options = PaperOptions
    entangles = True


class SelfConsistentGLL(_Dynamics):
    """SU(N) Landau-Lifshitz dynamics, self-consistent, with nothing fitted.

    The equations, options, shapes and limits are those of `gll`, without `T_sc`. States are drawn
    from the rescaled energy, P ~ exp(-H[kappa n] / kT), so detailed balance holds at the physical
    kT.

    >>> import spinbench
    >>> found = spinbench.spectrum("ladder", engine="gll-sc", size=4, kT=2, samples=64)
    >>> 1 < found.diagnostics["kappa"].item() < 5**0.5
    True
    """

    name = "gll-sc"
    options = DynamicsOptions
    entangles = True
    consistent = True


class LL(_Dynamics):
    """Landau-Lifshitz dynamics of single dipoles, by the paper's recipe.

        ds_i/dt = (dH / ds_i) x s_i,      |s_i| = kappa s,      S(q, w) = c(w, T) S_cl(q, w)

    Otherwise it is `gll`, with `entangled` ignored. With `anisotropy` = "renormalised", H is the
    expectation in spin coherent states; "bare" is the large-s limit. It misses entangled dimers.

    >>> import spinbench
    >>> found = spinbench.spectrum("ladder", engine="ll", size=4, kT="inf", samples=64)
    >>> found.diagnostics["kappa"].round(3).tolist()  # sqrt(1 + 1/s)
    [[1.732, 1.732]]
    """

    name = "ll"
    options = PaperDipoleOptions


class SelfConsistentLL(_Dynamics):
    """Landau-Lifshitz dynamics of single dipoles, self-consistent.

    The equations and limits are those of `ll`. States are drawn as in `gll-sc`, with no `T_sc`.

    >>> import spinbench
    >>> found = spinbench.spectrum("dm-chain", engine="ll-sc", size=4, kT=0.1, q=[0.25, 0, 0],
    ...                            component="xx", samples=64)
    >>> found.omega[found.values.argmax()].round(1).item()  # 10 + 2 sin(2 pi h)
    12.0
    """

    name = "ll-sc"
    options = DipoleOptions
    consistent = True
