"""Matrix product operators, and their environments between two states.

An environment, left or right, has the shape (bra, channel, ket). A site's W has the shape
(s_out, right channel, left channel, s_in). In this order every contraction is a plain matrix
product, with nothing to transpose.
"""

from collections.abc import Sequence

import numpy as np

from references.dmrg.tensors.mps import MPS, Tensor

MPO = list[Tensor]


def mirrored(mpo: MPO) -> MPO:
    """The operator that acts on `MPS.mirrored`."""
    return [np.ascontiguousarray(W.transpose(0, 2, 1, 3)) for W in reversed(mpo)]


def shifted(mpo: MPO, energy: float) -> MPO:
    """H - energy, spread evenly over the sites so that no environment grows large.

    The first channel of a bond is the one before any term, and the last the one after.
    """
    result = [W.copy() for W in mpo]
    for W in result:
        W[:, -1, 0, :] -= energy / len(mpo) * np.eye(len(W))
    return result


def edge() -> Tensor:
    """The environment beyond an end of the chain, in a type that promotes no other."""
    return np.ones((1, 1, 1), np.float32)


def attach(environment: Tensor, ket: Tensor) -> Tensor:
    """A left environment times a ket's tensor: (bra, channel * s, right)."""
    product = environment.reshape(-1, len(ket)) @ ket.reshape(len(ket), -1)
    return product.reshape(len(environment), -1, ket.shape[2])


def operate(W: Tensor, attached: Tensor) -> Tensor:
    """W applied to the result of `attach`: (bra * s, channel * right)."""
    product = W.reshape(-1, attached.shape[1]) @ attached
    return product.reshape(len(attached) * len(W), -1)


def close_left(operated: Tensor, bra: Tensor, channels: int) -> Tensor:
    """The next left environment, from the result of `operate` and the bra's tensor."""
    product = bra.reshape(len(operated), -1).conj().T @ operated
    return product.reshape(len(product), channels, -1)


def close_right(operated: Tensor, right: Tensor) -> Tensor:
    """The result of `operate` closed with a right environment: (left * s, right)."""
    return operated @ right.reshape(len(right), -1).T


def environments(bra: Sequence[Tensor], mpo: MPO, ket: Sequence[Tensor]) -> list[Tensor]:
    """The left environment of every bond, from the first to the last."""
    found = [edge()]
    for above, W, below in zip(bra, mpo, ket, strict=True):
        found.append(close_left(operate(W, attach(found[-1], below)), above, W.shape[1]))
    return found


def matrix_element(bra: MPS, mpo: MPO, ket: MPS) -> complex:
    """<bra|H|ket>."""
    return complex(environments(bra.tensors, mpo, ket.tensors)[-1].item())


def variance(state: MPS, mpo: MPO) -> float:
    """|(H - <H>) state|^2, of a normalised state."""
    environment = np.ones((1, 1, 1, 1))  # (bra, its channel, the ket's channel, ket)
    for W, tensor in zip(
        shifted(mpo, matrix_element(state, mpo, state).real), state.tensors, strict=True
    ):
        levels, channels = W.shape[:2]
        once = operate(W, attach(environment.reshape(-1, *environment.shape[2:]), tensor))
        twice = operate(W, once.reshape(len(tensor), W.shape[2] * levels, -1))
        environment = close_left(twice, tensor, channels).reshape(
            -1, channels, channels, tensor.shape[2]
        )
    return float(environment.item().real)
