"""Magnetic form factors, in the dipole approximation.

    f(Q) = <j0>(s) + j2_weight <j2>(s),      s = Q / 4 pi
    <j0> = A exp(-a s^2) + B exp(-b s^2) + ... + constant,      <j2> = s^2 (the same form)

The coefficients are P. J. Brown's, from the International Tables, as `periodictable` has them.
"""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np

from spinmodel.arrays import Floats
from spinmodel.errors import InputError

Coefficients = tuple[float, ...]

# Brown's coefficients that `periodictable` lacks, as Sunny.jl lists them.
_FURTHER_IONS: dict[tuple[str, int], tuple[Coefficients, Coefficients]] = {
    ("Mn", 5): (
        (0.2924, 11.6655, 0.7405, 5.0741, -1.7883, 0.0059, 1.7557),
        (-0.2394, 10.7309, -0.1190, 6.5989, 0.3505, 1.4912, 0.0078),
    )
}
_ION = re.compile(r"\s*([A-Za-z]{1,2})\s*(?:\+?([0-9])\+?|(\+))?\s*")
_OWN_COEFFICIENTS = "or give its coefficients of <j0>, as ion = [A, a, B, b, C, c, D]"


@dataclass(frozen=True)
class FormFactor:
    name: str
    j0: Coefficients
    j2: Coefficients = (0.0,)
    j2_weight: float = 0.0

    def __call__(self, Q: Floats) -> Floats:
        """f at the lengths `Q`, in inverse angstrom."""
        s_squared = (np.asarray(Q) / (4 * np.pi)) ** 2
        j2 = s_squared * _gaussians(self.j2, s_squared)
        return _gaussians(self.j0, s_squared) + self.j2_weight * j2


def form_factor_of(ion: str, j2_weight: float = 0.0) -> FormFactor:
    """The form factor of an ion that is named as "Cu2+"."""
    match = _ION.fullmatch(ion)
    if match is None:
        raise InputError(f'cannot read the ion {ion!r}. Name it as "Cu2+", {_OWN_COEFFICIENTS}.')
    element, charge = match[1].capitalize(), int(match[2] or len(match[3] or ""))
    if (element, charge) not in _ions():
        others = [_name(*known) for known in sorted(_ions()) if known[0] == element]
        known = f"Those of {element} are {', '.join(others)}" if others else f"{element} has none"
        raise InputError(
            f"unknown ion {ion!r}: no form factor is tabulated. {known}. Name another, "
            f"{_OWN_COEFFICIENTS}."
        )
    j0, j2 = _ions()[element, charge]
    return FormFactor(_name(element, charge), j0, j2, j2_weight)


def _name(element: str, charge: int) -> str:
    return f"{element}{charge}+" if charge else element


@cache
def _ions() -> dict[tuple[str, int], tuple[Coefficients, Coefficients]]:
    import periodictable

    found = dict(_FURTHER_IONS)
    for element in periodictable.elements:
        for charge, table in getattr(element, "magnetic_ff", {}).items():
            if hasattr(table, "j0") and hasattr(table, "j2"):
                found[element.symbol, charge] = (tuple(table.j0), tuple(table.j2))
    return found


def _gaussians(coefficients: Coefficients, s_squared: Floats) -> Floats:
    *pairs, constant = coefficients
    amplitudes, rates = np.array(pairs[0::2]), np.array(pairs[1::2])
    return np.exp(-s_squared[..., None] * rates) @ amplitudes + constant
