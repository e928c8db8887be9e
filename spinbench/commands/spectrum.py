"""`spinbench spectrum`: one model through one engine."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from spinbench.execution.runner import Resources, Runner
from spinbench.execution.tasks import make_tasks
from spinbench.registry import EngineSource, find_engine
from spinmodel import InputError, Problem, Spectrum, SpinbenchWarning, load_model
from spinmodel.files.atomic import check_writable
from spinmodel.files.spectrum_files import check_spectrum_path
from spinmodel.measurement.problem import DEFAULT_ETA
from spinmodel.model_files.loading import ModelSource


def spectrum(
    model: ModelSource,
    *,
    engine: EngineSource,
    size: Any = None,
    open: bool = False,
    kT: Any = 0,
    parameters: Mapping[str, Any] | None = None,
    q: Any = None,
    component: str = "zz",
    omega: Any = None,
    eta: float | str = DEFAULT_ETA,
    samples: int | None = None,
    seed: int | None = None,
    options: Mapping[str, Any] | None = None,
    output: str | PathLike[str] | None = None,
    **resources: Unpack[Resources],
) -> Spectrum:
    """S^aa(q, w) = sum_nm p_n |<m| S^a_q |n>|^2 delta(w - E_m + E_n), broadened by `eta`.

    `model` is a file, a preset's name or a loaded model, and `parameters` replace its values.
    `size` counts cells; spin waves need it only to choose the default q. `kT` and `q` are one value
    or a list, `component` is a, and `omega` is an array or "start:stop:points". `samples` and
    `seed` reach the engines that are stochastic; `options` are the engine's own. The result is also
    written to `output`, a `.csv` or `.nc` file.
    """
    found = find_engine(engine)
    if size is None and (found.finite or q is None):
        raise InputError(
            f"{found.name} needs the number of cells; give it as --size 8 or --size 6,6,2"
        )
    problem = Problem.of(
        load_model(model, parameters),
        1 if size is None else size,
        periodic=not open,
        kT=kT,
        q=q,
        component=component,
        omega=omega,
        eta=eta,
    )
    if output is not None:
        check_spectrum_path(Path(output))
        check_writable(Path(output))
    tasks = make_tasks(found, problem, options, samples=samples, seed=seed)
    (result,) = Runner(**resources).spectra([tasks], processes=False)
    if output is not None:
        result.save(output)
    for text in result.warnings:
        warnings.warn(f"{found.name}: {text}", SpinbenchWarning, stacklevel=2)
    return result
