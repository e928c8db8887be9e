"""What every part of spinbench speaks: models, clusters, problems, spectra and engines."""

from spinmodel.engine import Engine, MomentsEngine
from spinmodel.errors import InputError, Refusal, SpinbenchError, SpinbenchWarning
from spinmodel.hamiltonian.cluster import Cluster
from spinmodel.hamiltonian.model import Model
from spinmodel.hamiltonian.terms import Term
from spinmodel.measurement.lines import Lines
from spinmodel.measurement.problem import Problem
from spinmodel.measurement.spectrum import Spectrum
from spinmodel.model_files.loading import load_model
from spinmodel.moments.integrals import Integrals, Moments
from spinmodel.options import Context, Cost, Options, StochasticOptions

__all__ = [
    "Cluster",
    "Context",
    "Cost",
    "Engine",
    "InputError",
    "Integrals",
    "Lines",
    "Model",
    "Moments",
    "MomentsEngine",
    "Options",
    "Problem",
    "Refusal",
    "Spectrum",
    "SpinbenchError",
    "SpinbenchWarning",
    "StochasticOptions",
    "Term",
    "load_model",
]
