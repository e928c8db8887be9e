"""From the chains' bins to `Moments`, with the diagnostics and warnings."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from references.qmc.binning import BLOCKS, Binned, autocorrelation_time, best_blend, steadied
from references.qmc.estimators import CHI, FIRST, LAGS, Estimators, Sample
from spinmodel import Integrals, Moments, Problem
from spinmodel.arrays import Floats
from spinmodel.measurement.caveat import Caveat, name_q
from spinmodel.moments.decay import SharpModes, single_rates

_TIMES_PER_BLOCK = 8  # a block that holds fewer autocorrelation times is too short
_MEAN_SPIN_SHARE = 0.02  # of the weight
_ORDERED_SHARE, _ORDERED_RATIO = 0.02, 3  # of the weight of full order, and of a paramagnet's
_FILM_ROUNDING = 1e-6  # they are in single precision


def summarised(
    problem: Problem, estimators: Estimators, samples: list[list[Sample]], history: Floats
) -> Moments:
    """`samples` are by chain and bin, and `history` is (chain, sweep, 3)."""
    plan, xxz, scale = estimators.plan, estimators.xxz, problem.model.energy_scale
    along, across, energies, mean_spins, tilts = (
        np.array([[getattr(sample, name) for sample in chain] for chain in samples])
        for name in Sample._fields
    )
    is_isotropic = xxz.conserved.group == "SU(2)"
    if is_isotropic:
        # As the order turns, both estimates move at every q at once. The tilt moves with them.
        bins = best_blend(*(steadied(each, tilts[..., None, None]) for each in (along, across)))
    else:
        bins = along + across
    n_sweeps, weight_column = history[..., 0].size, LAGS + len(plan.tau)
    one_event = 1 / (n_sweeps * plan.n_sites) * plan.sweeps_per_film
    units = np.array([scale + 1 / plan.beta, plan.beta, *np.ones(len(plan.lags))])
    floor = 4 * one_event * np.outer(estimators.paramagnetic_weight, units)
    found = Binned(bins, np.hypot(floor, _FILM_ROUNDING * bins.mean(axis=(0, 1))))
    energy = Binned(energies, one_event * units[FIRST])

    length, total_Sz, order = np.moveaxis(history, -1, 0)
    # With full rotational symmetry the order may turn slowly, and no result depends on its axis.
    watched = [length, total_Sz**2] if is_isotropic else [length, total_Sz**2, order**2]
    slowest = autocorrelation_time(np.dstack(watched)).max()
    tested = [FIRST, CHI, weight_column]
    main = Binned(bins[..., tested], np.asarray(found.floor)[:, tested])
    faults = list(_faults(main, energy, slowest, history.shape[1] // BLOCKS))
    warnings = [_unconverged(problem, faults)] if faults else []
    values, errors, energy_error = found.mean.copy(), found.error, energy.error
    if faults:  # one chain may then be right and the rest wrong, so their number is no help
        errors = np.maximum(errors, found.spread)
        energy_error = np.maximum(energy_error, energy.spread)
    if (lacking := estimators.lacks_first).any():
        values[lacking, FIRST] = errors[lacking, FIRST] = np.nan
        warnings.append(_no_first_moment(problem, lacking))

    own_tau = plan.beta * plan.lags[len(plan.tau) :]
    own_G = bins[..., weight_column:].reshape(-1, plan.n_q, len(own_tau))
    modes = single_rates(own_tau, own_G, errors[:, weight_column:], plan.beta)
    if faults:
        modes = SharpModes.none(plan.n_q)
    mean_spin = mean_spins.mean(axis=(0, 1)) * (not xxz.is_even)
    diagnostics = {
        "energy": energy.mean,
        "energy_error": energy_error,
        "autocorrelation_time": slowest,
        "sweeps": n_sweeps,
        "converged": not faults,
        "bragg": [_has_bragg_peak(estimators, mean_spin, values[:, weight_column], values[:, -1])],
        **modes.as_diagnostics(1 / plan.beta),
    }
    integrals = [_by_name(each[None], len(plan.tau)) for each in (values, errors)]
    return Moments.of(problem, *integrals, diagnostics=diagnostics, warnings=warnings)


def _by_name(columns: Floats, n_tau: int) -> Integrals:
    weight = columns[..., LAGS + n_tau]
    return Integrals(
        weight=weight,
        chi=columns[..., CHI],
        first=columns[..., FIRST],
        second=np.full(weight.shape, np.nan),
        G=[columns[..., LAGS + n] for n in range(n_tau)],
    )


def _faults(moments: Binned, energy: Binned, slowest: float, block: int) -> Iterator[str]:
    n_tests = moments.mean.size + 1
    if moments.disagrees(n_tests).any() or energy.disagrees(n_tests):
        yield "its independent chains disagree"
    if moments.drifts(n_tests).any() or energy.drifts(n_tests):
        yield "it was still drifting after its warm-up"
    if slowest * _TIMES_PER_BLOCK > block:
        yield f"its autocorrelation time, {slowest:.3g} sweeps, is long for blocks of {block}"


def _unconverged(problem: Problem, faults: list[str]) -> Caveat:
    return Caveat(
        f"kT = {problem.kT.item():g}: the Monte Carlo run has not converged: "
        f"{', and '.join(faults)}. Its errors are the whole spread of the chains, and may still be "
        "too small. Give more --samples.",
        kT=problem.kT,
    )


def _no_first_moment(problem: Problem, lacking: NDArray[np.bool_]) -> Caveat:
    return Caveat(
        f"the first moment is not known at q = {name_q(problem.q[lacking])}. In a field, qmc has "
        "it across the axis only where q and -q have the same spectrum. Use chi or --tau there.",
        q=problem.q[lacking],
    )


def _has_bragg_peak(
    estimators: Estimators, mean_spin: Floats, weight: Floats, static: Floats
) -> NDArray[np.bool_]:
    """Whether each q has the peak of a mean spin, or a `static` weight, G(1 / 2kT), that is a fair
    share of what perfect order would give."""
    ordered = max(_ORDERED_SHARE * estimators.plan.n_sites, _ORDERED_RATIO)
    is_ordered = static > ordered * estimators.paramagnetic_weight
    return is_ordered | (estimators.bragg_weight(mean_spin) > _MEAN_SPIN_SHARE * np.abs(weight))
