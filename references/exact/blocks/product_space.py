"""The Hilbert space, its operators and its symmetry sectors, from QuSpin.

A QuSpin basis holds one kind of spin, so the space is a tensor product with a factor for each
kind. Symmetries act on each factor alone, so a sector is a sum of products of their sectors.
"""

import math
import warnings
from collections.abc import Iterator
from fractions import Fraction
from functools import cache, cached_property, reduce
from itertools import product
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from references.exact.symmetry.group import Label, Operation, Symmetries
from references.exact.symmetry.permutations import powers
from spinmodel import SpinbenchError
from spinmodel.arrays import Complexes, Ints
from spinmodel.hamiltonian.operators import LADDER
from spinmodel.hamiltonian.terms import Term, turned

Sparse = Any
"""A SciPy sparse array."""

_NAMES = "z+-"  # QuSpin's, in the order of `LADDER`


def spin_basis_class() -> Any:
    """QuSpin's `spin_basis_general`, imported on first use."""
    try:
        from quspin.basis import spin_basis_general
    except (ImportError, OSError) as error:
        raise SpinbenchError(
            f"QuSpin could not be imported ({error}). On a Mac QuSpin needs Homebrew's libomp: "
            "run `brew install libomp`. Elsewhere, reinstall it with `pip install quspin`."
        ) from error
    return spin_basis_general


class Species:
    """The `sites` that carry one value of spin: one factor of the Hilbert space."""

    def __init__(self, spin: float, sites: Ints, symmetries: Symmetries) -> None:
        self.sites = sites.tolist()
        self.dimension = round(2 * spin + 1) ** len(sites)
        self.charges = range(round(2 * spin) * len(sites) + 1)
        self._spin = str(Fraction(spin))
        self._maps = [np.searchsorted(sites, g[sites]) for g in symmetries.generators]
        self._orders = symmetries.orders
        self._whole = self._basis()

    def operator(self, factors: list[tuple[str, int]]) -> Sparse:
        """The product of those of the (operator, site) `factors` that act on these sites."""
        mine = [(name, self.sites.index(site)) for name, site in factors if site in self.sites]
        if not mine:
            return sparse.eye_array(self.dimension, format="coo")
        names, sites = zip(*mine, strict=True)
        values, rows, columns = self._whole.Op("".join(names), sites, 1.0, np.float64)
        kept = values != 0
        places = rows[kept].astype(np.int32), columns[kept].astype(np.int32)
        return sparse.coo_array((values[kept], places), shape=(self.dimension,) * 2)

    def sector(self, charge: int, k: tuple[int, ...], room: int) -> Sparse:
        """Orthonormal columns that span a sector of at most `room` states."""
        blocks = {}
        for a, (g, order) in enumerate(zip(self._maps, self._orders, strict=True)):
            period = len(powers(g))
            if k[a] * period % order:
                return sparse.csc_array((self.dimension, 0))
            if period > 1:
                blocks[f"g{a}"] = g, k[a] * period // order
        basis = self._basis(Nup=charge, Ns_block_est=room + 1, **blocks)
        if not basis.Ns:
            return sparse.csc_array((self.dimension, 0))
        return normalised(sparse.csc_array(basis.get_proj(np.complex128)))

    def _basis(self, **sector: Any) -> Any:
        with warnings.catch_warnings(action="ignore"):  # of generators that coincide on these sites
            return spin_basis_class()(len(self.sites), S=self._spin, pauli=False, **sector)


class Space:
    """Operators and sectors as sparse matrices on the product states of one charge."""

    def __init__(self, symmetries: Symmetries) -> None:
        self._symmetries = symmetries
        H = self._H = symmetries.hamiltonian
        self._species = [
            Species(spin, np.flatnonzero(H.spins == spin), symmetries)
            for spin in np.unique(H.spins)
        ]
        self._order = np.concatenate([species.sites for species in self._species])
        self._shape = [H.levels[site] for site in self._order]
        charges = reduce(np.add.outer, [np.arange(n)[::-1] for n in self._shape]).ravel()
        charges = charges % H.modulus if H.modulus else charges
        self._states = [np.flatnonzero(charges == charge) for charge in range(charges.max() + 1)]
        self._rank = np.empty(len(charges), np.int32)
        for states in self._states:
            self._rank[states] = np.arange(len(states))
        self._m = np.array([self._product([("z", i)]).diagonal() for i in range(len(H.spins))], "f")
        self._m_of = cache(lambda charge: self._m.take(self._states[charge], axis=1))
        self._raising = cache(self._raising_entries)
        self._moved = cache(self._moved_states)
        self._factor = cache(Species.sector) if len(self._species) > 1 else Species.sector

    def hamiltonians(self) -> list[Sparse]:
        """H without its Zeeman term and its constant, for each charge."""
        diagonal = np.zeros(len(self._rank))
        total = sparse.csr_array((len(diagonal),) * 2)
        for site in range(len(self._H.spins)):
            row = sparse.csr_array(total.shape)  # a site's terms add up faster among themselves
            for term in (term for term in self._H.terms if term.sites[0] == site):
                if term.tensor.ndim > 2:
                    row = row + self._embedded(term)
                    continue
                for amount, factors in self._ladder_products(term):
                    if all(name == "z" for name, _ in factors):
                        diagonal += amount.real * self._m[[i for _, i in factors]].prod(
                            axis=0, dtype=float
                        )
                    else:
                        is_real = abs(amount.imag) <= self._H.tolerance
                        row = row + (amount.real if is_real else amount) * self._product(factors)
            total = total + row
        total = sparse.csr_array(total + sparse.diags_array(diagonal))
        return [total[states][:, states] for states in self._states]

    def operator(self, coefficients: Complexes, source: int, target: int) -> Sparse:
        """sum_i coefficients_i . (Sz, S+, S-)_i, from the charge `source` to the charge
        `target`."""
        present = [(name, c) for name, c in zip(_NAMES, coefficients.T, strict=True) if c.any()]
        return reduce(add, (self._spin(name, c, source, target) for name, c in present))

    def _spin(self, name: str, coefficients: Complexes, source: int, target: int) -> Sparse:
        if name == "z":
            real, imaginary = np.array([coefficients.real, coefficients.imag]) @ self._m_of(source)
            places = np.arange(len(real) + 1, dtype=np.int32)
            return sparse.csr_array((real + 1j * imaginary, places[:-1], places))
        lower, upper = (source, target) if name == "+" else (target, source)
        entries, sites = self._raising(lower)
        shape = len(self._states[upper]), len(self._states[lower])
        raising = sparse.coo_array((entries.data * coefficients[sites], entries.coords), shape)
        return (raising if name == "+" else raising.T).tocsr()

    def sector(self, label: Label) -> Sparse:
        """Orthonormal columns that span a sector."""
        room = len(self._states[label.charge])
        parts = [sparse.csc_array((len(self._rank), 0), dtype=complex)]
        for charges, momenta in self._shares(label):
            shares = zip(self._species, charges, momenta, strict=True)
            factors = [self._factor(s, n, k, min(room, s.dimension)) for s, n, k in shares]
            if all(factor.shape[1] for factor in factors):
                parts.append(reduce(lambda a, b: sparse.kron(a, b, "csc"), factors))
        whole = sparse.hstack(parts, format="csc")
        return _with_rows(whole, whole.data, self._rank, room)

    def transformed(self, vectors: Sparse, charge: int, operation: Operation) -> Sparse:
        """`operation` applied to columns of that charge."""
        values = vectors.data.conj() if operation.conjugate else vectors.data
        return _with_rows(vectors, values, self._moved(operation)[charge], vectors.shape[0])

    def _ladder_products(self, term: Term) -> Iterator[tuple[complex, list[tuple[str, int]]]]:
        """A term with one or two spin operators, as products of Sz, S+ and S- with their
        amounts."""
        sites = np.repeat(term.sites, term.degrees).tolist()
        amounts = turned(term.tensor[None], LADDER.T)
        for names, amount in zip(product(_NAMES, repeat=len(sites)), amounts.flat, strict=True):
            if abs(amount) > self._H.tolerance:
                yield complex(amount), list(zip(names, sites, strict=True))

    def _embedded(self, term: Term) -> Sparse:
        """Any term, from its own matrix: each element shifts the digits of a product state."""
        matrix: Any = term.matrix()
        size = len(self._rank)
        if np.abs(matrix.imag).max() <= self._H.tolerance:
            matrix = matrix.real
        places = np.argsort(self._order)[list(term.sites)]
        levels = [self._shape[place] for place in places]
        strides = np.array([math.prod(self._shape[place + 1 :]) for place in places])
        shifts = strides @ np.indices(levels).reshape(len(levels), -1)
        at_top = np.flatnonzero(np.equal(self._m[list(term.sites)].T, term.spins).all(axis=1))
        rows, columns = np.nonzero(np.abs(matrix) > self._H.tolerance)
        entries = np.repeat(matrix[rows, columns], len(at_top))
        ends = [np.add.outer(shifts[index], at_top).ravel() for index in (rows, columns)]
        return sparse.csr_array((entries, tuple(ends)), shape=(size, size))

    def _product(self, factors: list[tuple[str, int]]) -> Sparse:
        matrices = [species.operator(factors) for species in self._species]
        return reduce(lambda a, b: sparse.kron(a, b, "coo"), matrices)

    def _shares(self, label: Label) -> Iterator[tuple[tuple[int, ...], list[tuple[int, ...]]]]:
        """Every way to share the charge and the momentum of a sector among the species."""
        symmetries = self._symmetries
        for charges in product(*(species.charges for species in self._species)):
            if self._H.reduced(sum(charges)) == label.charge:
                for free in product(symmetries.momenta, repeat=len(self._species) - 1):
                    last = symmetries.wrapped(reduce(np.subtract, free, np.array(label.k)))
                    yield charges, [*free, last]

    def _raising_entries(self, charge: int) -> tuple[Sparse, Ints]:
        """The entries of every S+_i that start from `charge`, and the site i of each."""
        whole = self._raising_operators
        parts = [operator[:, self._states[charge]].tocoo() for operator in whole]
        rows = self._rank[np.concatenate([part.row for part in parts])]
        columns = np.concatenate([part.col for part in parts])
        values = np.concatenate([part.data for part in parts])
        sites = np.repeat(np.arange(len(parts)), [part.nnz for part in parts])
        return sparse.coo_array((values, (rows, columns)), shape=whole[0].shape), sites

    @cached_property
    def _raising_operators(self) -> list[Sparse]:
        return [self._product([("+", i)]).tocsc() for i in range(len(self._H.spins))]

    def _moved_states(self, operation: Operation) -> list[Ints]:
        """For each charge, the rank of the product state to which each one moves."""
        axes = np.argsort(self._order)[operation.sites[self._order]]
        ranks = self._rank[::-1] if operation.flip else self._rank
        moved = ranks.reshape(self._shape).transpose(axes).ravel()
        return [moved[states] for states in self._states]


def normalised(columns: Sparse) -> Sparse:
    """CSC columns scaled to unit length, without those that vanish and without rounding dust."""
    columns = pruned(columns)
    starts = np.unique(columns.indptr)
    lengths = np.sqrt(np.add.reduceat(np.abs(columns.data) ** 2, starts[:-1]))
    parts = columns.data / np.repeat(lengths, np.diff(starts)), columns.indices, starts
    return sparse.csc_array(parts, shape=(columns.shape[0], len(lengths)))


def pruned(matrix: Sparse, scale: float = 1.0) -> Sparse:
    """`matrix`, in place, without the entries that are rounding errors of numbers like `scale`."""
    matrix.data[np.abs(matrix.data) < 1e-13 * scale] = 0
    matrix.eliminate_zeros()
    return matrix


def _with_rows(columns: Sparse, values: Complexes, rows: Ints, height: int) -> Sparse:
    parts = values, rows[columns.indices], columns.indptr
    return sparse.csc_array(parts, shape=(height, columns.shape[1]))
