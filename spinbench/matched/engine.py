"""The engine `gll-matched`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from classical.dynamics import SelfConsistentGLL
from classical.dynamics.options import DynamicsOptions
from spinbench.execution.store import decode_result, encode_result
from spinbench.execution.tasks import Task
from spinbench.matched.matching import (
    Grid,
    Matched,
    classical_shape,
    coupling_share,
    matched,
    unmatched,
)
from spinbench.matched.statics import COLDEST, Statics, statics_of
from spinmodel import Context, Engine, Lines, Problem, Spectrum
from spinmodel.arrays import Floats, Ints
from spinmodel.measurement.caveat import Caveat, name_q
from spinmodel.measurement.lines import mean_and_error
from spinmodel.measurement.probe import Probe
from spinmodel.measurement.spectrum import join_temperatures

_UNCONVERGED = 0.1  # the relative error of a static value
_SHARP = 0.01
_MOST_WRAPPED = 0.03  # by which the statics may miss the cluster's sum rule
_NO_WEIGHT = 1e-7
_MISFIT = 10  # errors
_REMADE = ("moments", "moments_error")


class MatchedOptions(DynamicsOptions):
    order: Annotated[int, Field(ge=1)] | None = Field(
        None, description="of the statics; by default up to 4,096 states, and below the cluster"
    )


class MatchedGLL(Engine[MatchedOptions]):
    """SU(N) dynamics, run colder and matched to exact statics: for temperatures below the gap.

        R(q, w) = S_cl(q, w; T_cl) / T_cl,      S(q, w) = R'(q, w) w / (1 - exp(-w / kT))

    `gll-sc` runs at the T_cl at which its modes fluctuate as the quantum ones do. R' is the least
    deformation of R that has the weight and chi(q, i nu) of `linked-cluster`. It takes any model
    and kT >= 0. Where the statics have not converged, or the correlations reach round the cluster,
    it keeps the answer of `gll-sc` and warns.
    The diagnostics are `T_cl`, and for each q `weight_factor`, `frequency_factor` and
    `added_share`.

    >>> import spinbench
    >>> ring = {"size": 6, "q": [0.5, 1, 0], "samples": 64}
    >>> found = spinbench.spectrum("ladder", engine="gll-matched", **ring)
    >>> found.omega[found.values.argmax()].round(2).item()  # spin waves have 0.63
    0.75
    """

    name = "gll-matched"
    options = MatchedOptions
    family = "matched dynamics"
    backends = ("numba",)
    entangles = True
    reads_terms = True
    reads_probe = True
    checked = ("T_cl", "order", "samples", "sum_rule")

    def check(self, problem: Problem, options: MatchedOptions) -> None:
        warm_enough = replace(problem, kT=np.maximum(problem.kT, _coldest(problem)))
        SelfConsistentGLL().check(warm_enough, options)

    def memory(self, problem: Problem, options: MatchedOptions) -> float:
        both_ways = _with_opposite_q(problem)[0]
        return 1e9 + 2 * SelfConsistentGLL().memory(both_ways, options)

    def smaller(self, problem: Problem, options: MatchedOptions, limit: float) -> str:
        return SelfConsistentGLL().smaller(problem, options, limit)

    def resolution(self, problem: Problem, options: MatchedOptions) -> float:
        return problem.eta

    def replay_options(self, problem: Problem, options: MatchedOptions) -> dict[str, Any]:
        return SelfConsistentGLL().replay_options(problem, options)

    def compute(self, problem: Problem, options: MatchedOptions, context: Context) -> Spectrum:
        singles = problem.by_temperature()
        return join_temperatures([_at_one_temperature(each, options, context) for each in singles])


def _coldest(problem: Problem) -> float:
    return COLDEST * problem.model.energy_scale


def _at_one_temperature(problem: Problem, options: MatchedOptions, context: Context) -> Spectrum:
    (kT,), n_q, scale = problem.kT, len(problem.q), problem.model.energy_scale
    both_ways, opposite = _with_opposite_q(problem)
    statics = statics_of(both_ways, options.order, context)
    is_converged = _is_converged(statics)
    is_converged = is_converged[:n_q] & is_converged[opposite]
    is_too_small = is_converged.any() and abs(statics.sum_rule - 1) > _MOST_WRAPPED
    is_known = np.zeros(n_q, bool) if is_too_small else is_converged
    T_warm = max(kT, _coldest(problem))
    T_cl = max(statics.T_cl, _coldest(problem)) if is_known.any() else T_warm

    def run(T: float) -> Spectrum:
        posed = replace(both_ways, kT=np.array([T]), omega=problem.omega[:1])
        return _classical_run(posed, options, context)

    cold = run(T_cl)
    warm = cold if is_known.all() or T_warm == T_cl else run(T_warm)
    assert cold.lines is not None and warm.lines is not None
    grid, results = Grid([cold.lines, warm.lines], problem.eta, scale), []
    coupling = coupling_share(problem.model)
    match = partial(
        matched, kT=kT / scale, T_cl=T_cl / scale, coupling=coupling, grid=grid, scale=scale
    )
    for row, other in enumerate(opposite.tolist()):
        shape = classical_shape(cold.lines, (row, other), T_cl, scale)
        values, errors = statics.to_match(row, other, scale)
        if is_known[row] and statics.weight[row] > _NO_WEIGHT and shape.shares.sum() > 0:
            results.append(match(shape, values, errors))
        else:
            lines = cold.lines if is_known[row] else warm.lines
            results.append(unmatched(lines, row, grid, len(values)))

    weights = np.stack([each.weights for each in results], axis=1)
    diagnostics = {name: value for name, value in cold.diagnostics.items() if name not in _REMADE}
    diagnostics |= {
        "T_cl": T_cl,
        "order": statics.order,
        "matched": [is_known],
        "weight_factor": [[each.weight_factor for each in results]],
        "frequency_factor": [[each.frequency_factor for each in results]],
        "added_share": [[each.added_share for each in results]],
        "misfit": [[each.misfit for each in results]],
    }
    if is_known.any():
        diagnostics |= _sum_rule(weights.sum(axis=-1), statics, is_known, warm)
    warnings = [
        *([_too_small(kT, statics)] if is_too_small else _unconverged(problem, statics, is_known)),
        *_misfits(problem, results),
        *_carried(cold, problem, is_known),
        *_carried(warm, problem, ~is_known),
    ]
    lines = Lines(grid.energies, weights[:, None].astype(np.float32), finest_eta=problem.eta)
    return Spectrum.from_lines(
        problem, lines, diagnostics=diagnostics, warnings=dict.fromkeys(warnings)
    )


def _classical_run(problem: Problem, options: MatchedOptions, context: Context) -> Spectrum:
    """Every kT far below the gap has the same run, the coldest, so that is made once."""
    run = partial(SelfConsistentGLL(), problem, options, context)
    is_shared = problem.kT[0] == _coldest(problem) and options.pilot  # a replay is always fresh
    key = Task(SelfConsistentGLL(), problem, options).key if is_shared else None
    if key is None:
        return run()
    found = decode_result(context.remember(["coldest run", key], lambda: encode_result(run())))
    assert isinstance(found, Spectrum)
    return found


def _sum_rule(
    weights: Floats, statics: Statics, is_known: NDArray[np.bool_], warm: Spectrum
) -> dict[str, Floats]:
    """The result's `weights` (n_batches, n_q) together, over what the sum rule leaves for those q.

    At a matched q that is the static weight, scaled to meet the rule on this cluster. Elsewhere it
    is the classical one, scaled likewise. Every unit is given the same figure.
    """
    classical = np.asarray(warm.diagnostics["sum_rule"])
    static = statics.weight[: len(is_known)] / statics.sum_rule
    expected = np.where(is_known, static, weights.mean(axis=0) / classical.mean()).sum()
    ratios = weights.sum(axis=1) / expected if expected > _NO_WEIGHT else np.ones(len(weights))
    ratio, error = mean_and_error(ratios)
    return {
        "sum_rule": np.full_like(classical, ratio),
        "sum_rule_error": np.full_like(classical, error),
    }


def _with_opposite_q(problem: Problem) -> tuple[Problem, Ints]:
    """The problem with the adjoint of each operator, and its row: the spectrum at -w is that one's.

    With time reversal and real weights, that is the operator's own.
    """
    n_q, weights = len(problem.q), problem.probe.weights
    if problem.model.is_even_in_time:
        return problem, np.arange(n_q)
    if len(weights) > 1 or np.iscomplexobj(weights):
        weights = np.broadcast_to(weights, (n_q, *weights.shape[1:]))
        weights = np.concatenate([weights, weights.conj()])
    doubled = replace(problem, q=np.vstack([problem.q, -problem.q]), stated_probe=Probe(weights))
    return doubled, n_q + np.arange(n_q)


def _is_converged(statics: Statics) -> NDArray[np.bool_]:
    """In a warm crystal chi(i nu) converges far later than the weight and chi, which then do."""

    def are_within(share: float) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        return (
            statics.weight_error - _NO_WEIGHT < share * np.abs(statics.weight),
            statics.chi_error - _NO_WEIGHT < share * np.abs(statics.chi),
        )

    weight, chi = are_within(_UNCONVERGED)
    all_are_known = weight & chi.all(axis=1)
    weight, chi = are_within(_SHARP)
    two_are_sharp = weight & chi[:, 0]
    return (all_are_known | two_are_sharp) & ~statics.on_a_peak & np.isfinite(statics.T_cl)


def _too_small(kT: float, statics: Statics) -> Caveat:
    return Caveat(
        f"kT = {kT:g}: the correlations reach round the cluster, so the infinite lattice's statics "
        f"would give it {statics.sum_rule:.2f} times the sum rule. The result is that of gll-sc. "
        "Use a larger --size.",
        kT=kT,
    )


def _unconverged(
    problem: Problem, statics: Statics, is_known: NDArray[np.bool_]
) -> Iterator[Caveat]:
    (kT,) = problem.kT
    if not is_known.all() and np.isfinite(kT):
        yield Caveat(
            f"kT = {kT:g}: the statics have not converged at order {statics.order}, or lack a "
            f"Bragg peak, at q = {name_q(problem.q[~is_known])}. The result there is that of "
            "gll-sc. Order and gapless units do that at low kT; otherwise raise `order`.",
            kT=kT,
            q=problem.q[~is_known],
        )


def _misfits(problem: Problem, results: list[Matched]) -> Iterator[Caveat]:
    (kT,) = problem.kT
    is_missed = np.array([each.misfit > _MISFIT for each in results])
    if is_missed.any():
        yield Caveat(
            f"kT = {kT:g}: the classical line shape cannot be matched to the statics at q = "
            f"{name_q(problem.q[is_missed])}, so the result there is rough.",
            kT=kT,
            q=problem.q[is_missed],
        )


def _carried(run: Spectrum, problem: Problem, is_used: NDArray[np.bool_]) -> Iterator[Caveat]:
    """The warnings of a classical run, at the q where it is used."""
    used = [tuple(q) for q in problem.q[is_used].tolist()]
    for caveat in run.warnings:
        q = [each for each in caveat.q if each in used]
        if q or (used and not caveat.q):
            text = str(caveat) if run.kT[0] == problem.kT[0] else f"in the classical run, {caveat}"
            yield Caveat(text, kT=problem.kT, q=q, divergent=caveat.divergent)
