"""Values for the moments of a series, and the cross-check of DMRG's two back ends."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from spinbench.validation import readings
from spinbench.validation.known_value import (
    KnownValue,
    by_temperature,
    dmrg,
    moments_setup,
    series,
    setup,
)
from spinbench.validation.models import bravais, chain, ladder
from spinbench.validation.published import CHAIN_QMC, QMC_SOURCE
from spinmodel import Moments, load_model


def infinite_lattice_values() -> Iterator[KnownValue]:
    yield from _chain_susceptibilities()
    yield from _triangular_susceptibilities()
    yield from _ladder_moments()
    yield from _two_back_ends()


def _chi_in_a_sum(n: int, factors: Any) -> readings.Reading:
    """Over q, at the frequency 0 or at the problem's first `nu`. The tolerance is the source's
    alone, so the stated errors are left out."""

    def read(results: list[Moments]) -> tuple[float, float]:
        chi = results[0].chi_nu[0] if n else results[0].chi
        return float(np.sum(factors * chi[0])), 0.0

    return read


def _chain_susceptibilities() -> Iterator[KnownValue]:
    h, setups = np.arange(32) / 32, {}
    for kT in (1.0, 0.5):
        nu = (2 * math.pi * kT,)
        setups[kT] = (moments_setup(chain(0.5), 32, kT=kT, nu=nu, options={"order": 9}),)
    for kT, n, *by_distance in (row for row in CHAIN_QMC if row[0] in setups):
        for r, (value, error) in enumerate(by_distance):
            name = f"infinite chain, kT = {kT:g}: kT chi at r = {r}, Matsubara frequency {n}"
            reading = _chi_in_a_sum(n, kT * np.cos(2 * np.pi * r * h) / len(h))
            yield KnownValue(name, QMC_SOURCE, series, setups[kT], reading, value, 4 * error)


def _triangular_susceptibilities() -> Iterator[KnownValue]:
    model, q = load_model("triangular-afm"), [[1 / 3, 1 / 3, 0], [0, 0, 0]]
    setups = by_temperature(moments_setup(model, 1, kT=[0.99, 1.977, 5], q=q, options={"order": 8}))
    for kT, chi in ((1.977, 0.172), (0.990, 0.421)):
        reading = readings.at(kT, _chi_in_a_sum(0, [1, 0]))
        name, source = f"triangular lattice, kT = {kT}: chi(K)", "Kulagin et al., to 2%"
        yield KnownValue(name, source, series, setups[kT], reading, chi, chi / 50)

    kT, terms = 5, [1, -12, 144, -1632, 18000, -254016, 5472096]
    chi = sum(a / (4 * kT) ** (n + 1) / math.factorial(n + 1) for n, a in enumerate(terms))
    reading = readings.at(kT, _chi_in_a_sum(0, [0, 1]))
    name, source = "triangular lattice, kT = 5: uniform chi", "Elstner, Singh and Young"
    # The last term is 8e-7, and they fall tenfold.
    yield KnownValue(name, source, series, setups[kT], reading, chi, 5e-7)


def _ladder_moments() -> Iterator[KnownValue]:
    def read(results: list[Moments]) -> tuple[float, float]:
        return results[0].second.item(), 0.0

    setups = (moments_setup(ladder(0.3), 1, kT="inf", q=[0.3, 1, 0]),)
    second = (1 + 0.3**2 * (1 - math.cos(2 * math.pi * 0.3))) / 4
    name = "infinite ladder, kT = inf: second moment"
    yield KnownValue(name, "closed form", series, setups, read, second, 1e-10)


def _two_back_ends() -> Iterator[KnownValue]:
    """The open XX chain is free fermions, with the orbitals sin(k x) and the energies cos k."""
    n, energy, eta = 8, 1.0, 0.4
    x = np.arange(1, n + 1)
    orbitals, levels = (
        np.sqrt(2 / (n + 1)) * np.sin(np.outer(x, x) * np.pi / (n + 1)),
        np.cos(x * np.pi / (n + 1)),
    )
    elements = (orbitals[levels > 0] * (-1) ** x) @ orbitals[levels < 0].T
    detuning = energy - (levels[levels > 0, None] - levels[levels < 0])
    value = float((elements**2 * eta / np.pi / (detuning**2 + eta**2)).sum() / n)
    grid: dict[str, Any] = {"periodic": False, "q": [0.5, 0, 0], "omega": [energy], "eta": eta}
    for backend in ("spinbench", "tenpy"):
        options = {"backend": backend, "sources": "all"}
        setups = (setup(bravais(0.5, [([1, 0, 0], [1, 1, 0])]), n, options=options, **grid),)
        # 0.2%: the finite duration.
        name, reading = f"open XX chain, by the back end {backend}", readings.value(0, 0)
        yield KnownValue(name, "free fermions", dmrg, setups, reading, value, value / 500)
