"""The options of the three DMRG engines."""

from typing import Annotated, Literal

from pydantic import Field

from spinmodel import Options
from spinmodel.files.schema import Number

Positive = Annotated[Number, Field(gt=0)]


class DMRGOptions(Options):
    """What the three engines share."""

    sources: Literal["centre", "all"] = Field(
        "centre", description="the spins that are excited: those of cell L/2 - 1, or all of them"
    )
    ground_bond_dimension: int = Field(
        128, ge=2, description="the most Schmidt states of the ground state"
    )
    bond_dimension: int = Field(32, ge=2, description="the most states at a bond of the space")


class EvolutionOptions(DMRGOptions):
    """The options of `dmrg`."""

    bond_dimension: int = Field(48, ge=2, description="the most Schmidt states while evolving")
    dt: Positive | None = Field(
        None, description="the time step; by default 2 / (the energy of flipping one spin)"
    )
    duration: Positive | None = Field(None, description="the last time; by default 7.5 / eta")
    backend: Literal["spinbench", "tenpy"] = Field(
        "spinbench", description="whose time evolution: TeNPy's is slower, and a cross-check"
    )


class CorrectionOptions(DMRGOptions):
    """The options of `dmrg-cv`."""

    bond_dimension: int = Field(32, ge=2, description="the most Schmidt states of each vector")
    energies: int = Field(
        80, ge=1, description="the most energies at which a correction vector is solved for"
    )
