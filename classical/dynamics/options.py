"""The options of the Landau-Lifshitz engines."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from classical.units import Anisotropy
from spinmodel import StochasticOptions
from spinmodel.files.schema import Number, as_list

MOST_BATCHES = 32
MOST_DIRECT_Q = 48  # beyond this, an FFT over the cells beats a matrix product

Positive = Annotated[Number, Field(gt=0)]


class DynamicsOptions(StochasticOptions):
    kappa: Annotated[tuple[Positive, ...], BeforeValidator(as_list)] | None = Field(
        None, description="one value, or one per unit of the cell; by default from the sum rule"
    )
    sampler: Literal["heat-bath", "langevin"] = "heat-bath"
    integrator: Literal["splitting", "midpoint"] = "splitting"
    dt: Positive | None = Field(None, description="the step; by default from its measured error")
    duration: Positive | None = Field(None, description="of a trajectory; by default 10 / eta")
    thermalisation: Annotated[int, Field(ge=1)] | None = Field(
        None, description="sweeps of cooling, and again at kT; by default from a pilot run"
    )
    controls: bool = Field(
        False, description="control variates, which give the same noise from fewer samples"
    )
    batches: Annotated[int, Field(ge=8, le=MOST_BATCHES)] = Field(
        MOST_BATCHES, description="the most; fewer are faster, and their error bars are rougher"
    )
    pilot: bool = Field(
        True, description="false skips the search for settings: fast and unconverged, for `check`"
    )


class PaperOptions(DynamicsOptions):
    T_sc: Positive = Field(1.0, description="the classical temperature is kT / T_sc")


class DipoleOptions(DynamicsOptions):
    anisotropy: Anisotropy = "renormalised"


class PaperDipoleOptions(PaperOptions, DipoleOptions):
    pass
