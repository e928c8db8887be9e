"""The model's spectra at the points that a fit tries, and the strides of its derivatives."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from comparisons.fitting.quality import Standard
from spinmodel import Spectrum
from spinmodel.arrays import Floats

Predict = Callable[[Sequence[Mapping[str, float]]], list[Spectrum]]
"""Spectra on the data's grid for some sets of parameters."""

NOISY_STRIDE = 0.08  # of a parameter's size, for central differences that rise above the noise
EXACT_STRIDE = 0.01
_SCATTERS, _POINTS_PER_PARAMETER = (0.3, 1.0, 3.0), 8  # in sizes; for each of those


@dataclass(frozen=True)
class Unknowns:
    """Where each parameter starts, and the size that is `typical` of it when it is near zero. The
    `widths` among them stay positive."""

    start: Mapping[str, float]
    typical: Mapping[str, float] = field(default_factory=dict)
    widths: Collection[str] = ()

    @property
    def first_point(self) -> Floats:
        return np.array(list(self.start.values()), float)

    @property
    def is_width(self) -> np.ndarray:
        return np.array([name in self.widths for name in self.start])

    def sizes(self, point: Floats) -> Floats:
        """Each parameter's own size, in which its strides and steps are measured."""
        return np.maximum(np.abs(point), [self.typical.get(name, 0) for name in self.start])

    def scattered(self) -> list[Floats]:
        """Other starts, near the first and far from it, with the same widths."""
        start, rng = self.first_point, np.random.default_rng(0)
        sizes = np.where(self.is_width, 0, self.sizes(start))
        shape = (_POINTS_PER_PARAMETER * len(start), len(start))
        return [x for reach in _SCATTERS for x in start + reach * sizes * rng.uniform(-1, 1, shape)]

    def named(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.start, point.tolist(), strict=True))


class Trials:
    """Remembers the latest spectra, since the search and the statistics ask for the same ones."""

    def __init__(
        self, files: Sequence[tuple[Spectrum, Predict]], unknowns: Unknowns, standard: Standard
    ) -> None:
        self.data = [data for data, _ in files]
        self.unknowns, self.standard = unknowns, standard
        self._predictors = [predict for _, predict in files]
        self._known: dict[bytes, tuple[Spectrum, ...]] = {}

    def at(self, point: Floats) -> tuple[Spectrum, ...]:
        """A spectrum for each file."""
        return self._at_each([point])[0]

    def around(self, point: Floats, strides: Floats) -> list[tuple[Spectrum, ...]]:
        """At the point, then a stride up in each parameter, then a stride down in each."""
        return self._at_each([point, *(point + np.diag(strides)), *(point - np.diag(strides))])

    def _at_each(self, points: Sequence[Floats]) -> list[tuple[Spectrum, ...]]:
        if new := [point for point in points if point.tobytes() not in self._known]:
            named = [self.unknowns.named(point) for point in new]
            spectra = zip(*(predict(named) for predict in self._predictors), strict=True)
            self._known |= zip((point.tobytes() for point in new), spectra, strict=True)
        found = [self._known[point.tobytes()] for point in points]
        two_stencils = 4 * len(self.unknowns.start) + 4
        self._known = dict(list(self._known.items())[-two_stencils:])
        return found
