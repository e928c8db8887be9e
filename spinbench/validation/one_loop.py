"""Spin waves to one loop: each part of the loop, by a value that needs it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spinbench.validation import readings
from spinbench.validation.known_value import KnownValue, entangling, of_family, setup
from spinbench.validation.models import bravais, ladder
from spinmodel import Engine, Spectrum, load_model

_SUNNY = "Sunny.jl's tests"
_SQUARE = [([1, 0, 0], 1), ([0, 1, 0], 1)]
_ONE_LOOP = of_family("one loop")


def one_loop_values() -> Iterator[KnownValue]:
    yield from _mean_field()
    yield from _bubble()
    yield from _goldstone_modes()
    yield from _units()


def _mode(q: int, column: str, place: int) -> readings.Reading:
    """Of the mode at this place among those that are created at the q with this index."""

    def read(spectra: list[Spectrum]) -> tuple[float, float]:
        modes = spectra[0].modes()
        is_here = (modes[["h", "k", "l"]] == spectra[0].q[q]).all(axis=1)
        return float(modes[is_here & (modes.energy > 0)][column].iloc[place]), 0.0

    return read


def _mean_field() -> Iterator[KnownValue]:
    """The tolerances are the last digit of the moment, and the grid's 1 / 96^3 of the energy."""
    square = (setup(bravais(0.5, _SQUARE), 1, q=[0.5, 0, 0], component="trace"),)
    name, moment = "one loop, square antiferromagnet", readings.diagnostic("ordered_moment")
    yield KnownValue(f"{name}: moment", _SUNNY, _ONE_LOOP, square, moment, 0.5 - 0.1966, 5e-5)
    reading, energy = readings.diagnostic("ground_energy_per_site"), -(1 + 2 * 0.1579474) / 2
    yield KnownValue(f"{name}: energy per site", _SUNNY, _ONE_LOOP, square, reading, energy, 1e-5)


def _dipoles(engine: Engine[Any]) -> bool:
    return _ONE_LOOP(engine) and not entangling(engine)


def _bubble() -> Iterator[KnownValue]:
    """The tolerances are the errors of the values."""
    q, name = [[0.5, 0, 0], [1 / 6, 1 / 6, 0]], "one loop, triangular antiferromagnet"
    setups = (setup(load_model("triangular-afm"), 1, q=q, component="trace"),)
    other = "an independent calculation"
    for what, source, reading, expected, tolerance in (
        ("moment", _SUNNY, readings.diagnostic("ordered_moment"), 0.5 - 0.261302, 2e-6),
        ("energy at M", _SUNNY, _mode(0, "energy", 0), 0.7316, 0.002),
        ("energy at K/2", other, _mode(1, "energy", -1), 1.175, 0.002),
        ("width at K/2", other, _mode(1, "width", -1), 0.320, 0.006),
    ):
        yield KnownValue(f"{name}: {what}", source, _ONE_LOOP, setups, reading, expected, tolerance)

    # The tadpole. 2e-5: the published value is 1.3e-5 from the integrals that define it.
    canted = (setup(bravais(1, _SQUARE, field=3), 1, q=[0.5, 0, 0]),)
    name, reading = "one loop, canted square lattice: moment", readings.diagnostic("ordered_moment")
    moment = float(np.hypot(0.8244219, 0.3256618))
    yield KnownValue(name, _SUNNY, _dipoles, canted, reading, moment, 2e-5)


def _goldstone_modes() -> Iterator[KnownValue]:
    """A mode stays gapless only if every part is right: with single-ion terms, and when warm."""

    def one_plus_gap(spectra: list[Spectrum]) -> tuple[float, float]:
        return 1 + float(spectra[0].modes().energy.abs().min()), 0.0

    cubic = bravais(1, [*_SQUARE, ([0, 0, 1], 1)], D=0.5, field=3)
    for kT in (0, 0.7):
        asked = setup(cubic, 1, options={"grid": 6}, q=[0.5] * 3, kT=kT, component="trace")
        name = f"one loop, canted easy plane, kT = {kT:g}: 1 + gap"
        # 0.005: the regulator of a zero mode leaves about 0.001.
        yield KnownValue(name, "Goldstone's theorem", _ONE_LOOP, (asked,), one_plus_gap, 1, 0.005)


def _units() -> Iterator[KnownValue]:
    def applies(engine: Engine[Any]) -> bool:
        return _ONE_LOOP(engine) and entangling(engine)

    # 1%: the next order, which is 0.5%.
    setups = (setup(ladder(0.2), 1, q=[0.5, 1, 0]),)
    name, reading = "one loop, ladder, Jp = 0.2: gap", _mode(0, "energy", 0)
    yield KnownValue(name, "ed on 8 rungs", applies, setups, reading, 0.822, 0.008)

    # One unit is solved exactly. With 24 modes, no grid is quick enough, and the coarsest is taken.
    setups = (setup(ladder(0, spin=2), 1, options={"cell": 1}, q=[0, 1, 0]),)
    name = "one loop, dimer of spins 2"
    yield KnownValue(f"{name}: energy", "J", applies, setups, reading, 1, 1e-6)
    weight = _mode(0, "weight", 0)
    yield KnownValue(f"{name}: weight", "2 s (s + 1) / 3", applies, setups, weight, 4, 1e-6)
