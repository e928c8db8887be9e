"""What an engine is asked to compute."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spinmodel.arrays import Floats, read_only
from spinmodel.errors import InputError, Refusal
from spinmodel.files.schema import as_list, match_name
from spinmodel.files.text import is_number, parse_energy, parse_finite, parse_temperatures
from spinmodel.hamiltonian.cluster import Cluster
from spinmodel.hamiltonian.model import Model
from spinmodel.machine import check_grid
from spinmodel.measurement.probe import COMPONENT_AXES, COMPONENTS, Probe

DEFAULT_ETA = 0.05

_MOST_ZONES = 16


@dataclass(frozen=True, eq=False)
class Problem:
    """S(q, omega) of a model on a cluster, at some temperatures. Made by `Problem.of`.

    `kT` is (n_kT,), `q` (n_q, 3) in reciprocal lattice units, and `omega` (n_omega,) ascending.
    `eta` is the half width of the unit-area Lorentzian that broadens the result.
    """

    model: Model
    size: tuple[int, int, int]
    periodic: bool
    kT: Floats
    q: Floats
    component: str
    omega: Floats
    eta: float

    @classmethod
    def of(
        cls,
        model: Model,
        size: Any,
        *,
        periodic: bool = True,
        kT: Any = 0,
        q: Any = None,
        component: str = "zz",
        omega: Any = None,
        eta: Any = DEFAULT_ETA,
    ) -> "Problem":
        """Check the arguments, which may be numbers or text as on the command line.

        By default `q` is every wave vector of the cluster, and `omega` (an array or
        `"start:stop:points"`) is a range that holds the spectrum.
        """
        size = parse_size(size)
        width = parse_eta(eta, model.energy_unit)
        temperatures = parse_temperatures(kT, model.energy_unit)
        zones = _zones(model)
        vectors = None if q is None else parse_q(q)
        n_q = math.prod(size) * math.prod(zones) if vectors is None else len(vectors)
        omega = _default_omega(model, width) if omega is None else omega
        energies = parse_omega(omega, model.energy_unit, spectra=len(temperatures) * n_q)
        if vectors is None:
            # The zone index varies slowest, so that each zone is one unbroken path.
            cells = np.indices(size).reshape(3, -1).T / size
            vectors = read_only(
                (np.indices(zones).reshape(3, -1).T[:, None] + cells).reshape(-1, 3)
            )
        component = match_name("component", component, COMPONENTS)
        return cls(model, size, periodic, temperatures, vectors, component, energies, width)

    @cached_property
    def cluster(self) -> Cluster:
        return Cluster(self.model, self.size, self.periodic)

    @cached_property
    def probe(self) -> Probe:
        """The operators whose spectra add up to `component`."""
        return COMPONENTS[self.component](self.model, self.q)

    @property
    def axes(self) -> tuple[int, ...]:
        """The spin components (0 for x) whose spectra add up to xx, yy, zz or the trace."""
        if self.component not in COMPONENT_AXES:
            raise Refusal(
                f"this engine adds up spin components, so it cannot measure {self.component!r}. "
                "Use xx, yy, zz or trace, or make the engine read `problem.probe`."
            )
        return COMPONENT_AXES[self.component]

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the answer: (n_kT, n_q, n_omega)."""
        return len(self.kT), len(self.q), len(self.omega)


def parse_size(size: Any) -> tuple[int, int, int]:
    """Three cell counts from `8`, `"6,6,2"` or `(4, 2)`."""
    try:
        counts = [
            parse_finite(n)
            for n in as_list(size.replace("x", ",") if isinstance(size, str) else size)
        ]
    except InputError:
        counts = []
    if not 1 <= len(counts) <= 3 or any(n < 1 or n != round(n) for n in counts):
        raise InputError(
            f"size is one to three positive whole numbers, as 8 or 6,6,2; got {size!r}"
        )
    a, b, c = (round(n) for n in [*counts, 1, 1][:3])
    return a, b, c


def parse_eta(eta: Any, energy_unit: str | None) -> float:
    width = parse_energy(eta, energy_unit)
    if not 0 < width < math.inf:
        raise InputError(f"eta is a half width and must be positive and finite; got {eta!r}")
    return width


def parse_q(q: Any) -> Floats:
    """Distinct wave vectors (n_q, 3), in the order given, from one or a list of them."""
    given = [q] if isinstance(q, str) else list(as_list(q))
    if all(is_number(item) for item in given):
        given = [given]
    vectors = []
    for item in given:
        vector = tuple(parse_finite(number) + 0.0 for number in as_list(item))
        if len(vector) != 3:
            raise InputError(
                f"q is three numbers h,k,l, as 0.5,1,0 or 1/3,1/3,0; got {item!r}. With decimal "
                "commas, separate them by semicolons."
            )
        vectors.append(vector)
    return read_only(list(dict.fromkeys(vectors)))


def parse_omega(omega: Any, energy_unit: str | None, spectra: int = 1) -> Floats:
    """Ascending energies, refused before they are built if `spectra` of them would not fit."""
    if isinstance(omega, str):
        parts = omega.split(":")
        count = parse_finite(parts[2]) if len(parts) == 3 else 0
        if count < 1 or count != round(count):
            raise InputError(f"omega is start:stop:points, as -3:3:601; got {omega!r}")
        check_grid(spectra, round(count))
        start, stop = (parse_finite(parse_energy(end, energy_unit)) for end in parts[:2])
        energies = np.linspace(start, stop, round(count))
    else:
        energies = np.array([parse_finite(energy) for energy in as_list(omega)])
        check_grid(spectra, len(energies))
    if not len(energies) or (np.diff(energies) <= 0).any():
        raise InputError(f"the energies omega must ascend, as -3:3:601; got {omega!r}")
    return read_only(energies)


def _default_omega(model: Model, eta: float) -> str:
    """A symmetric range with room for continua and tails, at 2 to 5 points per eta."""
    zeeman = min(float(np.linalg.norm(model.site_tensor(i, 1))) for i in range(len(model.sites)))
    reach = zeeman + 1.75 * (model.flip_energy - zeeman) + 10 * eta
    step = min(eta / 2, max(eta / 5, reach / 1000))
    half = math.ceil(min(reach / step, 1e15) - 1e-9)
    return f"{-half * step!r}:{half * step!r}:{2 * half + 1}"


def _zones(model: Model) -> tuple[int, ...]:
    """How many Brillouin zones S(q) takes to repeat along each axis; one if it never does soon."""
    separations = np.array([site.position - model.sites[0].position for site in model.sites])
    multiples = np.arange(1, _MOST_ZONES + 1)[:, None, None] * separations
    repeats = (np.abs(multiples - np.round(multiples)) < 1e-5).all(axis=1)
    zones = tuple((repeats.argmax(axis=0) + 1).tolist())
    return zones if repeats.any(axis=0).all() and math.prod(zones) <= _MOST_ZONES else (1, 1, 1)
