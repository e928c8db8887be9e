"""The options of `typicality`."""

from typing import Annotated, Literal

from pydantic import Field

from spinmodel import StochasticOptions

BINS_PER_ETA = 8
MOST_BATCHES = 32


class TypicalityOptions(StochasticOptions):
    samples: Annotated[
        int,
        Field(ge=2, description="random vectors in each symmetry block; or the most, for gates"),
    ] = 8
    method: Annotated[
        Literal["auto", "blocks", "gates"],
        Field(
            description="symmetry blocks, or gates on whole states; by default as the cost allows"
        ),
    ] = "auto"
    duration: Annotated[
        float, Field(gt=0, description="the time up to which the dynamics is exact, in 1 / eta")
    ] = 3.0
    steps: Annotated[
        int, Field(ge=8, description="most Chebyshev steps; fewer are taken if they suffice")
    ] = 1200
    exact_states: Annotated[
        int, Field(ge=1, description="most low states of a block to find exactly, not sample")
    ] = 24
    exact_below: Annotated[
        int, Field(ge=0, description="blocks of up to this many states are diagonalised")
    ] = 256
