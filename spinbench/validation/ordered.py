"""The spin waves of ordered magnets, in closed form: what any classical engine gives when cold."""

import math
from collections.abc import Iterator
from typing import Any

from spinbench.validation import readings
from spinbench.validation.judging.conventions import BARE_ANISOTROPY
from spinbench.validation.known_value import (
    KnownValue,
    Setup,
    every,
    harmonic,
    harmonic_units,
    matched,
    of_family,
    setup,
    spin_waves,
    with_samples,
)
from spinbench.validation.models import bravais, chain
from spinmodel import Engine, Model, load_model

_X, _Y = [1, 0, 0], [0, 1, 0]
FOR_A_COLD_PEAK = 128  # samples: its height is noisy, but its place is not


def ordered_values() -> Iterator[KnownValue]:
    yield from _magnons()
    yield from _spiral()
    yield from _bose_factor()
    yield from _given_state()


def cold(model: Model, size: Any, top: float, **grid: Any) -> tuple[Setup, ...]:
    """At kT = 0, and just above it for the engines that need thermal motion. There the energies
    also hold the mirror image that a spectrum has without the quantum factor."""
    grid |= {"eta": top / 20}
    return (
        setup(model, size, kT=0, omega=f"{-0.5 * top}:{1.5 * top}:321", **grid),
        setup(model, size, kT=5e-4 * top, omega=f"{-1.6 * top}:{1.6 * top}:513", **grid),
    )


def _magnons() -> Iterator[KnownValue]:
    # 0.5% in energy and 1% in weight: the thermal shift, the time step, and kappa - 1.
    square = cold(bravais(0.5, [(_X, 1), (_Y, 1)]), (4, 4), 2, q=[0.5, 0, 0], component="trace")
    name = "square antiferromagnet at (1/2, 0)"
    yield KnownValue(f"{name}: energy", "4 J s", harmonic, square, readings.peak(0), 2, 0.01)
    yield KnownValue(
        f"{name}: first moment", "4 J s^2", harmonic, square, readings.moment(0, 1), 1, 0.01
    )

    # 0.002: the peak is interpolated on a grid of eta / 8, and the zone is a finite sum.
    loop, energy = of_family("one loop"), 2 * (1 + 0.1579474)
    name, source = f"{name}: energy to one loop", "Sunny.jl's tests"
    yield KnownValue(name, source, loop, square[:1], readings.peak(0), energy, 0.002)

    # At the edge of the zone, the mode at q + K and that at q - K have one energy.
    triangular = bravais(1, [(_X, 1), (_Y, 1), ([1, 1, 0], 1)])
    # Each of the three such points has modes of its own, and so needs a third of the samples.
    M = [[0.5, 0, 0], [0, 0.5, 0], [0.5, 0.5, 0]]
    edges = with_samples(cold(triangular, (6, 6), 3, q=M, component="trace"), 1536)
    reading = readings.mean_of(*(readings.moment(q, 1) for q in range(len(M))))
    name, source = "triangular antiferromagnet at M: first moment", "-(8/3) E per site"
    yield KnownValue(name, source, harmonic, edges, reading, 4, 0.04)

    easy_axis = cold(chain(2, J=-1, D=-0.3, field=-4), 4, 4.9, q=[0, 0, 0], component="xx")
    easy_axis = with_samples(easy_axis, FOR_A_COLD_PEAK)
    bare = {BARE_ANISOTROPY: 4 + 2 * 2 * 0.3}
    name, source = "easy-axis ferromagnet: gap", "|field| + (2s - 1) |D|"
    yield KnownValue(name, source, every, easy_axis, readings.peak(0), 4.9, 0.025, bare)

    energy = math.sqrt(1 - 4 * 0.15)
    large_D = cold(load_model("large-d-chain"), 4, 1, q=[0.5, 0, 0], component="xx")
    large_D = with_samples(large_D, FOR_A_COLD_PEAK)
    name, source = "large-D chain, h = 0.5: energy", "sqrt(D^2 + 4 D J cos q)"
    # 0.01: the sum rule's kappa is within 2% of 1 here, which moves the energy by half as much.
    yield KnownValue(name, source, harmonic_units, large_D, readings.peak(0), energy, 0.01)
    J = 0.15
    series = 1 - 2 * J + J**2 + J**3 / 2
    name, source = "large-D chain, h = 0.5: quantum energy", "Papanicolaou and Spathis"
    # 0.004: (2 J)^4 / 2, for the next order.
    yield KnownValue(name, source, matched, large_D, readings.peak(0), series, 0.004)


def _spiral() -> Iterator[KnownValue]:
    """A DM term twists a ferromagnet into a spiral with tan(2 pi k) = D / J."""
    twisted = [[-1, 0.2, 0], [-0.2, -1, 0], [0, 0, -1]]
    helimagnet = bravais(1, [(_X, twisted), (_Y, -1)])
    setups = cold(helimagnet, 4, 2, q=[0.25, 0, 0])[:1]
    energy = 2 * math.sqrt(1 + 0.2**2)
    # 0.002: the peak is interpolated on a grid of eta / 8; 0.1% as for any moment.
    yield KnownValue(
        "helimagnet, h = 0.25: energy",
        "2 s sqrt(J^2 + D^2)",
        spin_waves,
        setups,
        readings.peak(0),
        energy,
        0.002,
    )
    yield KnownValue(
        "helimagnet, h = 0.25: weight",
        "s / 2",
        spin_waves,
        setups,
        readings.moment(0, 0),
        0.5,
        5e-4,
    )
    pitch, reading = math.atan(0.2) / (2 * math.pi), readings.diagnostic("ordering_vector")
    yield KnownValue(
        "helimagnet: pitch", "tan(2 pi k) = D / J", spin_waves, setups, reading, pitch, 1e-6
    )


def _bose_factor() -> Iterator[KnownValue]:
    """The DM chain's magnon is created at 12 and absorbed at -8."""
    kT = 6
    grid: dict[str, Any] = {"q": [0.25, 0, 0], "omega": "-16:16:641", "eta": 0.25}
    warm = setup(load_model("dm-chain"), 4, kT=kT, component="xx", **grid)
    weight = (1 + 1 / math.expm1(12 / kT) + 1 / math.expm1(8 / kT)) / 2
    name, source = "DM chain, kT = 6: weight", "Bose factors"
    yield KnownValue(
        name, source, spin_waves, (warm,), readings.moment(0, 0), weight, weight / 1000
    )


def _given_state() -> Iterator[KnownValue]:
    """A ferromagnetic chain with a cell too large to search, whose sites all lie at one place. So
    only the bond between two cells gives a phase."""

    def of_dipoles(engine: Engine[Any]) -> bool:
        return spin_waves(engine) and not engine.entangles

    n, h, field = 50, 0.3, 0.5
    sites = [{"name": f"s{i}", "position": [0, 0, 0], "spin": 1} for i in range(n)]
    bonds = [
        {"sites": [f"s{i}", f"s{(i + 1) % n}"], "offset": [(i + 1) // n, 0, 0], "J": -1}
        for i in range(n)
    ]
    model = load_model({"sites": sites, "bonds": bonds, "field": [0, 0, field]})
    grid: dict[str, Any] = {"q": [h, 0, 0], "component": "xx", "omega": "-2:7:91", "eta": 0.3}
    given = setup(model, 1, options={"start": [[0, 0, 1]] * n}, **grid)
    first = (field + 2 * (1 - math.cos(2 * math.pi * h)) / n) / 2
    name, reading = f"{n} sites in a given state: first moment", readings.moment(0, 1)
    # 0.1%: undoing the broadening on a finite grid.
    yield KnownValue(name, "sum rule", of_dipoles, (given,), reading, first, first / 1000)
