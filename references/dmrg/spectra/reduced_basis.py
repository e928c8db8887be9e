"""A whole spectrum from a few correction vectors.

The ket and its correction vectors x(z_j) span a rational Krylov space. Diagonalising H in it gives
poles that reproduce each x(z_j), interpolate between them, and hold the exact weight. The next
z_j goes where that result is least certain, so tails cost next to nothing.
"""

from collections.abc import Callable

import numpy as np

from references.dmrg.spectra.correction import correction_vector
from references.dmrg.spectra.excitations import NEGLIGIBLE_WEIGHT, Excitation, Poles, Response
from references.dmrg.tensors import mpo
from references.dmrg.tensors.mps import MPS, Tensor, canonical, overlap
from spinmodel.arrays import Floats
from spinmodel.measurement.lines import broaden

_ENOUGH = 1e-3  # the l1 still in doubt, and that gained by the last few vectors
_LOOK_BACK = 2
_FAINT = 0.02  # of the highest peak
_INDEPENDENT = 1e-9


def correction_response(
    excitation: Excitation,
    eta: float,
    omega: Floats,
    bond_dimension: int,
    most_energies: int,
    progress: Callable[[float], None],
) -> Response:
    """Poles that are right at `omega`, from vectors at no more than `most_energies` of them.

    The rough result has the vectors cut to a smaller bond dimension, without the widened ones and
    the last few.
    """
    H = mpo.shifted(excitation.chain.mpo, excitation.ground_energy)
    ket, _, norm, _ = canonical(excitation.ket)
    # If H is real, x(z*) is the conjugate of x(z).
    signs = (1,) if excitation.chain.is_real else (1, -1)
    first_guesses = [canonical(ket, bond_dimension).state for _ in signs]
    space = _Space(excitation, H, ket, norm)
    history, nodes = [space.poles()], np.zeros(0, complex)
    solved: list[list[MPS]] = []
    discarded, most_energies = 0.0, min(most_energies, len(omega))
    while len(nodes) < most_energies:
        height, doubt = _height_and_doubt(omega, eta, nodes, history[-1])
        if len(nodes) > _LOOK_BACK:
            change = history[-1].distance(history[-1 - _LOOK_BACK], eta, omega)
            if max(doubt.sum() / height.sum(), change) < _ENOUGH:
                break
        worst = doubt.argmax()
        faint = bool(height[worst] < _FAINT * height.max())
        guesses = solved[np.abs(nodes.real - omega[worst]).argmin()] if solved else first_guesses
        found = [
            correction_vector(H, omega[worst] + sign * 1j * eta, ket, guess, bond_dimension, faint)
            for sign, guess in zip(signs, guesses, strict=True)
        ]
        solved.append([vector.state for vector in found])
        discarded = max(discarded, *(vector.discarded for vector in found))
        nodes = np.append(nodes, found[0].z)
        space.extend(solved[-1])
        history.append(space.poles())
        progress(1 - (1 - len(nodes) / most_energies) ** 3)

    rough = _Space(excitation, H, ket, norm)
    for z, states in zip(
        nodes, solved if len(nodes) == len(omega) else solved[:-_LOOK_BACK], strict=False
    ):
        if z.imag == eta:
            rough.extend([canonical(state, round(0.7 * bond_dimension)).state for state in states])
    largest = max(state.bond_dimension for states in solved for state in states)
    return Response(history[-1], rough.poles(), largest, discarded)


def _height_and_doubt(
    omega: Floats, eta: float, nodes: Tensor, poles: Poles
) -> tuple[Floats, Floats]:
    """The spectrum at each energy, and the part of it that the `nodes` z_j leave undetermined.

    By the Schwarz-Pick lemma, a Green's function that is right at the z_j has a relative error of
    at most prod_j |(z - z_j) / (z - z_j*)|^2. That factor is applied at z and at each pole, so
    that the tails of a well-determined pole count for nothing.
    """

    def undetermined(energies: Floats) -> Floats:
        distances = (energies[:, None] - nodes.real) ** 2
        return (distances / (distances + 4 * nodes.imag**2)).prod(axis=1)

    size = np.abs(poles.weight).sum(axis=0) + NEGLIGIBLE_WEIGHT
    weights = np.array([size, size * undetermined(poles.energy)])
    whole, doubtful = broaden(poles.energy, weights, eta, omega)
    return whole, doubtful * undetermined(omega)


class _Space:
    """The matrices of 1 and H between the ket and pairs of correction vectors."""

    def __init__(self, excitation: Excitation, H: mpo.MPO, ket: MPS, norm: float) -> None:
        self.excitation, self.H, self.norm = excitation, H, norm
        self.states = [ket]
        self.readings = [excitation.read(ket)]
        self.matrices = self._column(ket)[:, :, None]

    def extend(self, states: list[MPS]) -> None:
        """Add x(z) and x(z*), or x(z) alone if the other is its conjugate."""
        for state in states:
            self.states.append(state)
            self._append(self._column(state), self.excitation.read(state))
        if len(states) == 1:
            self.states.append(conjugate := states[0].conjugate())
            # <a|O|x*> = <a*|O|x>*, and the conjugates stand in pairs after the ket, which is real.
            column = np.c_[self.matrices[:, :, -1], self._elements(conjugate, states[0])]
            partners = np.r_[0, ((np.arange(len(self.states) - 1)) ^ 1) + 1]
            self._append(column[:, partners].conj(), self.readings[-1].conj())

    def poles(self) -> Poles:
        """The eigenstates of H in the space, without the directions that it barely spans."""
        gram, H = self.matrices
        sizes, directions = np.linalg.eigh(gram)
        kept = sizes > _INDEPENDENT * sizes[-1]
        basis = directions[:, kept] / np.sqrt(sizes[kept])
        energy, U = np.linalg.eigh(basis.conj().T @ H @ basis)
        states = basis @ U
        amounts = self.norm * states.conj().T @ gram[:, 0]
        return Poles(energy, (np.transpose(self.readings) @ states * amounts).real)

    def _elements(self, bra: MPS, ket: MPS) -> Tensor:
        return np.array([overlap(bra, ket), mpo.matrix_element(bra, self.H, ket)])

    def _column(self, ket: MPS) -> Tensor:
        return np.transpose([self._elements(bra, ket) for bra in self.states])

    def _append(self, column: Tensor, reading: Tensor) -> None:
        self.matrices = np.pad(self.matrices, ((0, 0), (0, 1), (0, 1)))
        self.matrices[:, -1, :], self.matrices[:, :, -1] = column.conj(), column
        self.readings.append(reading)
