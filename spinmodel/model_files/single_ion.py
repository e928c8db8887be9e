"""The names of single-ion terms: Stevens operators, and symmetrised products of spin components."""

import re

from spinmodel.arrays import Floats
from spinmodel.errors import InputError
from spinmodel.hamiltonian.polynomials import harmonic, tensor_of

STEVENS_RANKS = (2, 4, 6)

_LARGEST_SPIN = 20
_STEVENS = re.compile(r"O_?(\d)[_,]?([+-]?\d)", re.IGNORECASE)
_FACTOR = re.compile(r"S_?([xyz])(?:\^(\d+))?\*?", re.IGNORECASE)
_EXAMPLES = 'a Stevens operator such as O20, O44 or "O4-3", or a product such as "Sx^2 Sy^2"'


def single_ion_tensor(name: str, spin: float) -> Floats:
    """The symmetric tensor of the operator of this `name`, with one index for each factor."""
    text = "".join(name.split()).replace("−", "-").replace("**", "^")
    if stevens := _STEVENS.fullmatch(text):
        tensor = _stevens(name, int(stevens[1]), int(stevens[2]), spin)
    elif text and not _FACTOR.sub("", text):
        tensor = _product(name, _FACTOR.findall(text))
    else:
        raise InputError(f"unknown operator {name!r}; expected {_EXAMPLES}")
    if tensor.ndim > 2 and spin > _LARGEST_SPIN:
        raise InputError(
            f"{name} can act on spins of up to {_LARGEST_SPIN}; this one is {spin:g}. Use a "
            "smaller spin."
        )
    return tensor


def _stevens(name: str, rank: int, order: int, spin: float) -> Floats:
    if rank not in STEVENS_RANKS or abs(order) > rank:
        raise InputError(
            f"unknown operator {name!r}: Stevens' O_kq has the rank k = 2, 4 or 6, and q from -k "
            "to k"
        )
    if rank > 2 * spin:
        raise InputError(
            f"{name} has the rank {rank}, above 2s = {2 * spin:g}, so it vanishes on this spin. "
            "Remove it, or correct the spin."
        )
    return tensor_of(harmonic(rank, order))


def _product(name: str, factors: list[tuple[str, str]]) -> Floats:
    a, b, c = (sum(int(n or 1) for axis, n in factors if axis.lower() == each) for each in "xyz")
    if not 1 <= a + b + c <= max(STEVENS_RANKS):
        raise InputError(
            f"{name!r} has {a + b + c} factors; a product may have 1 to {max(STEVENS_RANKS)}"
        )
    return tensor_of({(a, b, c): 1.0})
