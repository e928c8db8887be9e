"""The bias of a classical fit: which reference measures it, and what that leaves in doubt."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from comparisons.fitting.correction import Correction, correct
from comparisons.fitting.parameters import BIAS_NOTE, ParameterFit
from comparisons.materials.exhibits import is_cold
from spinbench.chooser import Reference, reference_by, references_reaching
from spinbench.fitting.repeats import Fitted, Unmeasured, affordable_q, for_monte_carlo
from spinbench.materials.studies import WARMEST_LOOP, temperature_scale
from spinbench.registry import EngineSource, find_engine
from spinbench.sizes import cube, large_cluster
from spinmodel import Problem, SpinbenchError
from spinmodel.arrays import Floats
from spinmodel.engine import Family
from spinmodel.hamiltonian.shape import Shape
from spinmodel.instrument.mixture import mixture_for, posed
from spinmodel.instrument.powder import needs_grains

AUTOMATIC = "auto"

_SECONDS, _SECONDS_IN_ALL = 45, 100  # for one pass; and for all, beyond the first two
_MOST_PASSES = 12
_FREE_Q = 10  # a cold exact engine's `cost` is that of its states, and holds about so many q
_SHORTEST_EDGE = 4
_OF_ORDER = ("one loop", "monte carlo")


def with_bias(fitted: Fitted, engine: EngineSource, size: Any) -> ParameterFit:
    """The result with each parameter's bias, or with notes on why it has none."""
    stated = None if size is None else Shape.of(size)
    is_named = engine != AUTOMATIC
    reasons = []
    for reference in [_named(fitted, engine, stated)] if is_named else _reaching(fitted, stated):
        try:
            return _corrected(fitted, reference)
        except SpinbenchError as error:
            if is_named and not isinstance(error, Unmeasured):
                raise
            reasons.append(f"with {reference}: {str(error).rstrip('.')}")
    nothing = (
        "no quantum reference reaches this model at this temperature in about a minute. "
        "--reference and --reference-size choose one"
    )
    notes = [f"that bias is not measured: {reason}" for reason in reasons or [nothing]]
    return replace(fitted.result, notes=(*fitted.result.notes, *notes))


def _corrected(fitted: Fitted, reference: Reference) -> ParameterFit:
    seconds = _seconds(fitted, reference)
    passes = int(np.clip(_SECONDS_IN_ALL / max(seconds, 1), 2, _MOST_PASSES))
    # About an ordered state the bias is a small factor; elsewhere its slopes must be measured.
    count, is_ordered = len(fitted.unknowns.start), reference.engine.family in _OF_ORDER
    measures_G = not is_ordered and (count * seconds <= 2 * _SECONDS_IN_ALL or math.isinf(seconds))
    repeat = fitted.repeat_with(reference)
    found = correct(fitted.result, fitted.unknowns, repeat, passes, measures_G=measures_G)
    if found is None:
        raise Unmeasured("the same fit to it determines none of the parameters")

    notes = [note for note in fitted.result.notes if note != BIAS_NOTE]
    notes += [f"the reference for the bias warns: {text}" for text in found.last.warnings]
    if not found.stands_still:
        notes.append(
            f"the correction still moved after {passes} passes. Its last step is part of the "
            "corrected error, which may yet be too small"
        )
    if count > 1 and not (is_ordered or measures_G):
        notes.append(
            "the reference is too slow to test each parameter by itself, so the corrected errors "
            "assume that each fitted value follows its own true one"
        )
    size_doubt, about_size = _doubt_of_size(fitted, reference, found)
    about_doubt = f", whose energies are in doubt by {found.last.doubt:.1%}"
    notes.append(
        f"the bias is measured against {reference}{about_doubt if found.last.doubt else ''}"
        f"{about_size}"
    )
    bias = found.bias(size_doubt)
    return replace(fitted.result, bias=bias, reference=str(reference), notes=tuple(notes))


def _doubt_of_size(
    fitted: Fitted, reference: Reference, found: Correction
) -> tuple[Floats | float, str]:
    """How far the corrected values move on a smaller cluster, and the words that say so."""
    problem = _hottest(fitted)
    origins = [file.data.inputs.get("size") for file in fitted.result.files] or [None]
    is_the_samples = all(size and Shape.of(size) == reference.size for size in origins)
    if is_the_samples or not (reference.engine.finite and any(problem.model.extended_axes)):
        return 0.0, ""
    exact = references_reaching(problem, _SECONDS, ["exact"], noise_free=True)
    smaller = (each for each in exact if each.size.n_cells < reference.size.n_cells)
    if reference.engine.family == "exact" and (twin := next(smaller, None)):
        with suppress(SpinbenchError):
            shift = found.shift_by(fitted.repeat_with(twin)(found.values))
            return shift, f"; the corrected error holds the change on {twin.size} cells"
    return 0.0, "; the corrected error leaves out its finite size"


def _hottest(fitted: Fitted) -> Problem:
    return max(fitted.problems, key=lambda each: each.kT.max())


def _has_cluster(fitted: Fitted) -> bool:
    """Whether the problem's size is meant. Spin waves have one only if the data state it."""
    problem = _hottest(fitted)
    is_molecule = not any(problem.model.extended_axes)
    return fitted.predictor.engine.finite or problem.cluster.n_cells > 1 or is_molecule


def _named(fitted: Fitted, source: EngineSource, size: Shape | None) -> Reference:
    engine, problem = find_engine(source), _hottest(fitted)
    if not _has_cluster(fitted):
        small = cube(problem.model, _SHORTEST_EDGE)
        problem = replace(
            problem, size=small if engine.has_spectrum else large_cluster(problem.model)
        )
    return _cooled(reference_by(engine, problem, size), problem)


def _reaching(fitted: Fitted, size: Shape | None) -> Iterator[Reference]:
    """The best of each family that reaches the hottest of the problems, the most faithful first."""
    problem = _hottest(fitted)
    problem, model = replace(problem, size=size or problem.size), problem.model
    may_be_ordered = problem.kT.max() <= WARMEST_LOOP * temperature_scale(model)

    def best(family: Family, asked: Problem = problem, **how: Any) -> Iterator[Reference]:
        reaching = references_reaching(asked, _SECONDS, [family], noise_free=True, **how)
        cooled = (_cooled(each, problem) for each in reaching)
        return itertools.islice((each for each in cooled if _seconds(fitted, each) <= _SECONDS), 1)

    def of_order() -> Iterator[Reference]:
        if may_be_ordered and not size:
            yield from best("one loop")
        if may_be_ordered and not fitted.predictor.engine.finite:
            cluster = Reference(find_engine("qmc"), size or large_cluster(model))
            yield from best("monte carlo", for_monte_carlo(fitted, cluster))

    if size or _has_cluster(fitted):
        yield from best("exact", own_cluster=True)
    yield from best("dmrg", own_cluster=bool(size))
    smaller = iter(()) if size else best("exact", fewest_cells=cube(model, _SHORTEST_EDGE).n_cells)
    # A chain has no order to expand about, and a piece of a plane is too small to hold one.
    is_chain = sum(model.extended_axes) == 1
    yield from itertools.chain(*((smaller, of_order()) if is_chain else (of_order(), smaller)))


def _cooled(reference: Reference, problem: Problem) -> Reference:
    """One loop is taken at kT = 0 where it can be, since any warmth destroys a plane's order."""
    if reference.engine.family != "one loop":
        return reference
    return replace(reference, is_cold=is_cold(problem.model, problem.kT.max()))


def _seconds(fitted: Fitted, reference: Reference) -> float:
    """An estimate for one pass, with all that the engine is really asked: every q, and every
    operator from which a powder or a q off the cluster's grid is made."""
    engine, problem = reference.engine, _hottest(fitted)
    if not engine.has_spectrum:
        return reference.seconds(for_monte_carlo(fitted, reference))
    if engine.family not in ("exact", "one loop"):
        return reference.seconds(problem)
    try:
        rows = affordable_q(reference, problem, np.arange(len(problem.q)))
        asked = reference.posed(replace(problem, q=problem.q[rows]))
        if engine.finite and not needs_grains(asked):
            asked = posed(asked, mixture_for(asked, finite=True))
        seconds = engine.cost(replace(asked, eta=problem.width), engine.parse_options()).seconds
        counts_q = not engine.finite or asked.kT.any()
        return seconds if counts_q else seconds * max(1, len(asked.q) / _FREE_Q)
    except SpinbenchError:
        return math.inf
