"""h(Z) Z in double precision, one trajectory at a time, for `midpoint` and `langevin`.

Those share no arithmetic with the default integrator and sampler, so each pair checks the other.
"""

from typing import NamedTuple

from spinmodel.arrays import Complexes, Floats, Ints
from spinmodel.simd.compiled import inline


class Operators(NamedTuple):
    """The cluster as sparse matrices on one vector Z of every unit's amplitudes."""

    # For each element of a matrix:
    row: Ints
    column: Ints
    operator: Ints  # the index of its moment, which is 3 site + axis for a spin, or -1 for H_unit
    values: Complexes
    # For each coupling, B[target] += strength <S>[source]:
    target: Ints
    source: Ints
    strengths: Floats
    # For each of `monomials`, B[target] += strength <T>[factor] <T>[factor] ..., up to a factor -1:
    monomial_target: Ints
    monomial_factors: Ints
    monomial_strengths: Floats
    n_moments: int
    starts: Ints  # (n_units + 1,): the first row of each unit


@inline
def expectations(ops: Operators, Z: Complexes, s: Floats) -> None:
    s[:] = 0
    for n in range(len(ops.values)):
        row, column, operator = ops.row[n], ops.column[n], ops.operator[n]
        if operator >= 0:
            s[operator] += (Z[row].conjugate() * ops.values[n] * Z[column]).real


@inline
def mean_field_force(ops: Operators, Z: Complexes, s: Floats, B: Floats, out: Complexes) -> None:
    """out = h(Z) Z. The last element of B is the coefficient 1 of H_unit."""
    expectations(ops, Z, s)
    B[:-1] = 0
    for n in range(len(ops.strengths)):
        B[ops.target[n]] += ops.strengths[n] * s[ops.source[n]]
    for n in range(len(ops.monomial_strengths)):
        product = ops.monomial_strengths[n]
        for place in range(ops.monomial_factors.shape[1]):
            if ops.monomial_factors[n, place] >= 0:
                product *= s[ops.monomial_factors[n, place]]
        B[ops.monomial_target[n]] += product
    out[:] = 0
    for n in range(len(ops.values)):
        out[ops.row[n]] += B[ops.operator[n]] * ops.values[n] * Z[ops.column[n]]
