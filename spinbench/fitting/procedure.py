"""What a fit frees and how it goes about it: the same for the data and for a reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from comparisons.fitting.misfit import Nuisances
from comparisons.fitting.parameters import WIDTHS, ParameterFit, fit_spectra
from comparisons.fitting.peaks import fit_peaks
from comparisons.fitting.second_moment import fit_moment
from comparisons.fitting.trials import Unknowns
from spinbench.fitting.ground_states import in_ground_state
from spinbench.fitting.predictions import Predictor, typical_size
from spinmodel import InputError, Model, Problem, Spectrum
from spinmodel.files.peak_list import PeakList
from spinmodel.files.record import is_measured
from spinmodel.files.schema import as_list, match_name

_SEEDS_PER_FIT = 1000
_FIRST_WIDTH = 0.1  # of the highest energy: the start of a width that is not stated


@dataclass(frozen=True)
class Procedure:
    """The free parameters `names`, of the `model` or among the widths, fitted by a `method`."""

    model: Model
    names: tuple[str, ...]
    method: str
    nuisances: Nuisances
    predictor: Predictor

    @classmethod
    def of(
        cls,
        model: Model,
        free: str | Sequence[str],
        method: str,
        free_scale: bool,
        background: str | None,
        predictor: Predictor,
    ) -> "Procedure":
        """From the arguments of `spinbench.fit`."""
        items = [free] if isinstance(free, str) else free
        given = [name for item in items for name in as_list(item)]
        if not given:
            raise InputError("got 0 free parameters; name one with --free")
        valid = dict.fromkeys([*model.parameters, *WIDTHS])
        names = tuple(dict.fromkeys(match_name("parameter", name, valid) for name in given))
        method = match_name("method", method, ["spectrum", "moment"])
        background = background and match_name("background", background, ["flat", "energy"])
        return cls(model, names, method, Nuisances(free_scale, background), predictor)

    @property
    def widths(self) -> list[str]:
        return [name for name in self.names if name not in self.model.parameters]

    def for_files(self, files: Sequence[Spectrum]) -> tuple["Procedure", list[str]]:
        """With what an instrument's files leave unknown freed too, and notes that say so."""
        self._check(files)
        if self.method == "moment" or not any(is_measured(data.inputs) for data in files):
            return self, []
        names, notes = self.names, []
        if not self.nuisances.free_scale:
            notes.append("an instrument's intensity has no absolute scale, so that is fitted too")
        if not (self.widths or files[0].width):
            names += ("fwhm",)
            notes.append("no resolution is stated (--table fwhm=...), so a Gaussian's is fitted")
        return replace(self, names=names, nuisances=replace(self.nuisances, free_scale=True)), notes

    def fit_from_start(
        self, files: Sequence[Spectrum], problems: Sequence[Problem]
    ) -> ParameterFit:
        """From the model's own values. Where it can, a rough fit goes most of the way."""
        start = {"fwhm": files[0].fwhm, "eta": files[0].eta or 0, **self.model.parameters}
        restarts = self.predictor.standard(problems).restarts
        if rough := self.predictor.rough(problems):
            predictor, cheaper = rough
            near = replace(self, predictor=predictor).fit(files, cheaper, start, restarts)
            if near.converged:
                start |= {name: x.value for name, x in near.parameters.items() if x.determined}
                restarts = 0
        fit_from = partial(self.fit, files, problems, restarts=restarts)
        return in_ground_state(fit_from, start, self.predictor, problems[0])

    def fit_to_peaks(self, peaks: PeakList, problem: Problem) -> ParameterFit:
        """From the model's own values."""
        standard = self.predictor.standard([problem])

        def fit_from(start: Mapping[str, float]) -> ParameterFit:
            return fit_peaks(peaks, self.predictor.one_of(problem), self.unknowns(start), standard)

        return in_ground_state(fit_from, self.model.parameters, self.predictor, problem)

    def unknowns(self, start: Mapping[str, float]) -> Unknowns:
        """Those of its names that `start` has."""
        typical = {n: typical_size(self.model, n) for n in self.names if n not in self.widths}
        return Unknowns({n: start[n] for n in self.names if n in start}, typical, self.widths)

    def fit(
        self,
        files: Sequence[Spectrum],
        problems: Sequence[Problem],
        start: Mapping[str, float],
        restarts: int = 0,
    ) -> ParameterFit:
        unknowns = self.unknowns(start)
        # Files have seeds of their own, since the errors take their noise to be independent.
        first_seed = _SEEDS_PER_FIT * self.predictor.seed
        pairs = [
            (data, replace(self.predictor, seed=first_seed + n).of(problem))
            for n, (data, problem) in enumerate(zip(files, problems, strict=True), 1)
        ]
        if self.method == "moment":
            return fit_moment(*pairs[0], unknowns)
        standard = replace(self.predictor.standard(problems), restarts=restarts)
        return fit_spectra(pairs, unknowns, self.nuisances, standard)

    def check_for_peaks(self) -> None:
        idle = {
            "--method": self.method != "spectrum",
            "--free-scale": self.nuisances.free_scale,
            "--background": self.nuisances.background,
        } | {f"--free {name}": True for name in self.widths}
        if given := [flag for flag, is_given in idle.items() if is_given]:
            raise InputError(f"--peaks fits energies alone, so {given[0]} has no meaning; drop it")

    def _check(self, files: Sequence[Spectrum]) -> None:
        background = self.nuisances.background
        if self.method == "moment" and (len(self.names) > 1 or len(files) > 1 or background):
            raise InputError(
                "the method `moment` fits one parameter to one file with no background; use the "
                "method `spectrum`"
            )
        if background == "energy" and min(len(data.q) for data in files) < 2:
            raise InputError("with one q, a background for each energy fits anything; use `flat`")


def with_first_widths(data: Spectrum, widths: Sequence[str]) -> Spectrum:
    """With a guess at those of the `widths` that the file does not state."""
    guess = _FIRST_WIDTH * float(np.abs(data.omega).max())
    stated: dict[str, Any] = {name: getattr(data, name) or guess for name in widths}
    return replace(data, **stated)
