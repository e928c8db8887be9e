"""The problem that a file of data poses, and an engine's answers to it as the parameters vary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from comparisons.fitting.parameters import WIDTHS
from comparisons.fitting.peaks import PredictOne
from comparisons.fitting.quality import Standard
from comparisons.fitting.trials import Predict
from spinbench.execution.runner import Runner
from spinbench.execution.tasks import make_tasks
from spinbench.registry import require_spectrum
from spinbench.sizes import default_size, on_cluster
from spinmodel import Engine, InputError, Model, Problem, Spectrum, load_model

_MANY_SAMPLES, _FEW_DIRECTIONS = 4096, 128
_SMALL_SHARE = 0.1
_QUICK_SECONDS, _RESTARTS = 0.2, 8  # a spectrum that takes no longer is worth so many searches
_REMEMBERED = 64
_LARGE = 1000  # times the energy scale, at which one parameter's terms outweigh the rest


@dataclass(frozen=True)
class Predictor:
    """An `engine` with its settings.

    A stochastic one draws the same random numbers at every value of the parameters, so that its
    noise cancels from their differences as far as it can.
    """

    engine: Engine[Any]
    runner: Runner
    options: Mapping[str, Any] | None = None
    samples: int | None = None
    seed: int = 0

    def following(self) -> "Predictor":
        """One whose spin waves start from the last ground state. A remote worker keeps none."""
        if not hasattr(self.engine, "following") or self.runner.scheduler:
            return self
        return replace(self, engine=self.engine.following())

    @property
    def follows(self) -> bool:
        return getattr(self.engine, "trail", None) is not None

    def searching(self) -> "Predictor":
        """For one that `follows`: one that searches, and leaves it what it finds."""
        follower: Any = self.engine
        return replace(self, engine=follower.following(searches=True))

    def standard(self, problems: Sequence[Problem]) -> Standard:
        """A poor fit gets many other starts if the engine is quick, and none if it is noisy."""
        engine, is_exact = self.engine, self.engine.family in ("exact", "dmrg")
        if engine.takes("seed"):
            return Standard(is_exact, restarts=0)
        options = engine.parse_options(self.options)
        is_quick = is_exact and (
            sum(engine.cost(problem, options).seconds for problem in problems) <= _QUICK_SECONDS
        )
        return Standard(
            is_exact,
            _RESTARTS if is_quick else 1,
            is_smooth=not engine.takes("samples"),
            has_flanks=engine.family != "spin waves",
        )

    def spectra(self, problems: Sequence[Problem]) -> list[Spectrum]:
        require_spectrum(self.engine)
        groups = [
            make_tasks(self.engine, problem, self.options, samples=self.samples, seed=self.seed)
            for problem in problems
        ]
        return [_with_noise_alone(each) for each in self.runner.spectra(groups, processes=False)]

    def rough(self, problems: Sequence[Problem]) -> "tuple[Predictor, list[Problem]] | None":
        """With far fewer samples, or a powder's directions if each is computed, to bring a fit near
        its end; None if there are not many."""
        if self.engine.takes("samples") and (self.samples or 0) >= _MANY_SAMPLES:
            return replace(self, samples=_MANY_SAMPLES // 8), list(problems)
        if not self.engine.finite and any(problem.powder for problem in problems):
            return self, [replace(problem, directions=_FEW_DIRECTIONS) for problem in problems]
        return None

    def of(self, problem: Problem) -> Predict:
        return lambda points: self.spectra([at_values(problem, point) for point in points])

    def one_of(self, problem: Problem) -> PredictOne:
        """For one point at a time, of which the latest are remembered."""

        @lru_cache(_REMEMBERED)
        def at(items: tuple[tuple[str, float], ...]) -> Spectrum:
            return self.spectra([at_values(problem, dict(items))])[0]

        return lambda point: at(tuple(point.items()))


def typical_size(model: Model, name: str) -> float:
    """The value at which a parameter's own terms make up a small share of the energy scale.

    For a Stevens coefficient of rank 6 that may be a millionth of what it is for an exchange.
    """
    large = _LARGE * model.energy_scale
    cost_per_unit = load_model(model, {name: large}).energy_scale / large
    is_an_energy = cost_per_unit > 2 / _LARGE
    return _SMALL_SHARE * model.energy_scale / cost_per_unit if is_an_energy else _SMALL_SHARE


def _with_noise_alone(spectrum: Spectrum) -> Spectrum:
    """The error of an interpolation is the same in every run, so it hides no parameter's effect."""
    if "noise_share" not in spectrum.diagnostics:
        return spectrum
    share = np.asarray(spectrum.diagnostics["noise_share"])
    return replace(spectrum, errors=share[..., None] * spectrum.errors)


def at_values(problem: Problem, values: Mapping[str, float]) -> Problem:
    """With these parameters of its model, and these widths."""
    parameters = {name: x for name, x in values.items() if name in problem.model.parameters}
    widths: dict[str, Any] = {
        name: values[name] for name in WIDTHS if name in values.keys() - parameters
    }
    return replace(problem, model=load_model(problem.model, parameters), **widths)


def first_problem(
    data: Spectrum, model: Model, engine: Engine[Any], size: Any, open: bool, off_grid: bool
) -> Problem:
    """On the cluster that is asked for, or else the data's own, or else one of a default size."""
    size = size or data.inputs.get("size") or (default_size(model) if engine.finite else 1)
    problem = _problem_of(
        data, model, size, periodic=data.inputs.get("periodic", True) and not open
    )
    return problem if off_grid and engine.finite else replace(problem, off_grid=False)


def _problem_of(data: Spectrum, model: Model, size: Any, *, periodic: bool) -> Problem:
    """On the data's own grid, which a periodic cluster interpolates to."""
    missing = {
        'its temperature (--table kT="20 K")': np.isnan(data.kT).any(),
        "its resolution (--table fwhm=0.2 or --table eta=0.05; or --free fwhm)": not data.width,
    }
    if any(missing.values()):
        wanted = "; ".join(text for text, absent in missing.items() if absent)
        raise InputError(f"the spectrum does not record all that a fit needs. State {wanted}.")
    if not np.nansum(data.values) > 0:
        raise InputError("the spectrum has no weight to fit; check its column S")
    problem = Problem.of(
        model,
        size,
        periodic=periodic,
        kT=data.kT,
        q=None if data.powder else data.q,
        powder=data.q[:, 0] if data.powder else None,
        component=data.component or "zz",
        omega=data.omega,
        eta=data.eta or 0,
        fwhm=data.fwhm,
    )
    return on_cluster(problem, problem.size, periodic=periodic)
