"""The numbers that a check reads off a spectrum, each with its statistical error.

They use the broadened values alone wherever they can, so they work for any engine's spectrum.
"""

from collections.abc import Callable
from dataclasses import fields
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import exprel

from comparisons.fitting.linearised import broadened_variance
from comparisons.identities import deconvolving_kernel
from comparisons.metrics import main_peak
from spinmodel import Moments, Spectrum
from spinmodel.arrays import Floats

Reading = Callable[[list[Any]], tuple[float, float]]
"""Takes the spectra of a setup, one per size; or its `Moments`, if it asks for those."""


class ClassicalSpectrum(Spectrum):
    """One at kT > 0 that lacks the quantum factor. An integral over it supplies that factor."""

    @classmethod
    def of(cls, spectrum: Spectrum) -> "ClassicalSpectrum":
        return cls(**{field.name: getattr(spectrum, field.name) for field in fields(spectrum)})

    def quantum_factor(self) -> Floats:
        """x / (1 - exp(-x)), with x = w / kT."""
        return np.asarray(1 / exprel(-self.omega / self.kT[0]))


class NotReported(Exception):
    """The engine does not give the diagnostic of this name."""


def _reported(spectrum: Spectrum, name: str) -> float:
    if name not in spectrum.diagnostics:
        raise NotReported(name)
    return float(np.ravel(spectrum.diagnostics[name])[0])


@lru_cache(maxsize=64)
def _kernel(omega: tuple[float, ...], eta: float, function: tuple[float, ...]) -> Floats:
    """Each q, engine and convention asks for the same few."""
    return deconvolving_kernel(np.array(omega), eta, np.array(function))


def _integral(spectrum: Spectrum, q: slice, function: Floats) -> tuple[float, float]:
    """int function(w) S(q, w) dw before broadening, summed over `q`."""
    if isinstance(spectrum, ClassicalSpectrum):
        function = function * spectrum.quantum_factor()
    kernel = _kernel(tuple(spectrum.omega), float(spectrum.eta or 0), tuple(function))
    variance = broadened_variance(kernel * spectrum.errors[None, :, q], spectrum)
    return float((spectrum.values[0, q] @ kernel).sum()), float(np.sqrt(variance[0]))


def at(kT: float, reading: Reading) -> Reading:
    """From results that may have other temperatures too."""
    return lambda results: reading([each.at(kT) for each in results])


def mean_of(*parts: Reading) -> Reading:
    """Of readings whose errors are independent."""

    def read(results: list[Any]) -> tuple[float, float]:
        values, errors = np.transpose([reading(results) for reading in parts])
        return float(values.mean()), float(np.linalg.norm(errors) / len(parts))

    return read


def moment(q: int, power: int) -> Reading:
    """int w^power S dw at the q with this index."""

    def read(spectra: list[Spectrum]) -> tuple[float, float]:
        (spectrum,) = spectra
        value, error = _integral(spectrum, slice(q, q + 1), spectrum.omega**power)
        # The engine's own error knows how the energies are correlated.
        stated = spectrum.diagnostics.get("moments_error")
        is_of_another_integral = isinstance(spectrum, ClassicalSpectrum) and spectrum.kT[0] < np.inf
        if stated is None or is_of_another_integral:
            return value, error
        return value, float(stated[0, q, power])

    return read


def mean_energy(q: int) -> Reading:
    """int w^2 S / int w S, in which the noise of the weight cancels and no elastic line counts."""

    def read(spectra: list[Spectrum]) -> tuple[float, float]:
        (spectrum,), one = spectra, slice(q, q + 1)
        omega = spectrum.omega
        first = _integral(spectrum, one, omega)[0]
        mean = _integral(spectrum, one, omega**2)[0] / first
        return mean, _integral(spectrum, one, omega * (omega - mean))[1] / abs(first)

    return read


def susceptibility(r: int, n: int) -> Reading:
    """kT chi at the distance r along a ring and the Matsubara frequency nu = 2 pi n kT.

    chi(q, i nu) = int S 2 tanh(w / 2kT) w / (w^2 + nu^2) dw, by detailed balance.
    """

    def read(spectra: list[Spectrum]) -> tuple[float, float]:
        (spectrum,) = spectra
        x = np.where(spectrum.omega == 0, 1e-9, spectrum.omega) / spectrum.kT[0]
        kernel = 2 * np.tanh(x / 2) * x / (x**2 + (2 * np.pi * n) ** 2)
        parts = [_integral(spectrum, slice(q, q + 1), kernel) for q in range(len(spectrum.q))]
        values, errors = np.transpose(parts)
        phases = np.cos(2 * np.pi * r * spectrum.q[:, 0]) / len(spectrum.q)
        return float(phases @ values), float(np.linalg.norm(phases * errors))

    return read


def balance(spectra: list[Spectrum]) -> tuple[float, float]:
    """int w S / int w tanh(w / 2kT) S over q and -q, which detailed balance makes 1."""
    (spectrum,) = spectra
    omega, every = spectrum.omega, slice(None)
    even = omega * np.tanh(omega / (2 * spectrum.kT[0]))
    excess, error = _integral(spectrum, every, omega - even)
    total = _integral(spectrum, every, even)[0]
    return 1 + excess / total, error / abs(total)


def peak(q: int) -> Reading:
    """The energy of the highest peak at positive energy."""
    return lambda spectra: (float(main_peak(spectra[0].omega, spectra[0].values[0, q])[0]), 0.0)


def weight_within(low: float, high: float) -> Reading:
    """The weight of the first q between two energies."""

    def read(spectra: list[Spectrum]) -> tuple[float, float]:
        omega, values = _window(spectra[0], low, high)
        return float(np.trapezoid(values, omega)), 0.0

    return read


def centre_within(low: float, high: float) -> Reading:
    """The mean energy of that weight."""

    def read(spectra: list[Spectrum]) -> tuple[float, float]:
        omega, values = _window(spectra[0], low, high)
        return float(np.average(omega, weights=values)), 0.0

    return read


def _window(spectrum: Spectrum, low: float, high: float) -> tuple[Floats, Floats]:
    inside = (low <= spectrum.omega) & (spectrum.omega <= high)
    return spectrum.omega[inside], spectrum.values[0, 0, inside]


def height(q: int) -> Reading:
    return lambda spectra: (float(spectra[0].values[0, q].max()), 0.0)


def value(q: int, energy: int) -> Reading:
    return lambda spectra: (spectra[0].values[0, q, energy], spectra[0].errors[0, q, energy])


def integral(column: str, q: int) -> Reading:
    """One of the `Moments`, by its name in their table."""

    def read(results: list[Moments]) -> tuple[float, float]:
        value, error = (each.columns()[column][0, q] for each in (results[0], results[0].errors))
        return float(value), float(error)

    return read


def diagnostic(name: str) -> Reading:
    def read(spectra: list[Spectrum]) -> tuple[float, float]:
        error = spectra[0].diagnostics.get(f"{name}_error", 0)
        return _reported(spectra[0], name), float(np.ravel(error)[0])

    return read


def bulk_energy(sites: int) -> Reading:
    """The ground energy of the `sites` that the second size adds to the first, per site."""

    def read(spectra: list[Spectrum]) -> tuple[float, float]:
        shorter, longer = (_reported(s, "ground_energy") for s in spectra)
        return (longer - shorter) / sites, 0.0

    return read
