"""The command `fit`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option, echo

import spinbench
from spinbench.cli import options as shared
from spinbench.cli.options import pairs
from spinbench.cli.terminal import print_json, print_table, reporting, say, working

if TYPE_CHECKING:
    from comparisons.fitting.parameters import ParameterFit


def fit(
    files: Annotated[list[Path], Argument(help="Spectra: ours, an instrument's, or long tables.")],
    model: Annotated[str, Option(help="A model file or preset; its values are the start.")],
    free: Annotated[
        list[str],
        Option(metavar="NAME", help="A parameter to fit, or fwhm or eta; may be repeated."),
    ],
    engine: Annotated[
        str | None, Option(metavar="NAME", help="By default gll-sc, or glswt for --peaks.")
    ] = None,
    peaks: Annotated[
        bool, Option("--peaks", help="The rows are measured modes: q, energy, perhaps its error.")
    ] = False,
    method: Annotated[str, Option(metavar="spectrum|moment")] = "spectrum",
    free_scale: Annotated[
        bool, Option("--free-scale", help="Fit each file's intensity scale too.")
    ] = False,
    background: Annotated[
        str | None, Option(metavar="flat|energy", help="Fit a background too.")
    ] = None,
    window: Annotated[
        list[str] | None,
        Option(metavar="AXIS=LOW:HIGH", help="Fit this range of h, k, l, Q, omega or kT."),
    ] = None,
    parameters: shared.Parameters = None,
    size: shared.Size = None,
    open: Annotated[bool, Option("--open", help="Open boundaries instead of periodic.")] = False,
    off_grid: Annotated[
        bool, Option("--off-grid/--on-grid", help="Let a periodic cluster interpolate to any q.")
    ] = True,
    table: shared.Table = None,
    reference: Annotated[
        str, Option(metavar="NAME|auto|none", help="The quantum engine that measures the bias.")
    ] = "auto",
    reference_size: Annotated[str | None, Option(metavar="N[,N,N]", help="Its cluster.")] = None,
    samples: shared.Samples = None,
    seed: shared.Seed = None,
    options: shared.EngineOptions = None,
    html: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the data, the fit and the residual.")
    ] = None,
    json: shared.Json = False,
    jobs: shared.Jobs = None,
    no_cache: shared.NoCache = False,
    scheduler: shared.Scheduler = None,
) -> None:
    """Fit a model's parameters to spectra or peaks, and measure the bias of the classical fit.

    --table 2:KEY=VALUE holds for the second file alone.
    """
    with reporting(), working(jobs, no_cache, scheduler) as resources:
        result = spinbench.fit(
            files,
            model=model,
            free=free,
            engine=engine,
            peaks=peaks,
            method=method,
            free_scale=free_scale,
            background=background,
            window=window,
            parameters=pairs(parameters, "--set"),
            size=size,
            open=open,
            off_grid=off_grid,
            table=_tables(pairs(table, "--table"), len(files)),
            reference=None if reference.casefold() == "none" else reference,
            reference_size=reference_size,
            samples=samples,
            seed=seed,
            options=pairs(options, "--option"),
            html=html,
            **resources,
        )
    if json:
        print_json({name: _entry(name, result) for name in result.parameters})
    else:
        _print_fit(result)
    for note in result.notes:
        say(f"note: {note}")
    raise Exit(0 if result.converged else 1)


def _tables(stated: dict[str, str], n_files: int) -> list[dict[str, str]]:
    from spinmodel import InputError

    tables = [
        {key: value for key, value in stated.items() if ":" not in key} for _ in range(n_files)
    ]
    for key, value in stated.items():
        if ":" in key:
            own = re.fullmatch(r"([0-9]+):(.+)", key)
            if own is None or not 1 <= int(own[1]) <= n_files:
                raise InputError(f"--table {key} names no file; they are 1: to {n_files}:")
            tables[int(own[1]) - 1][own[2]] = value
    return tables


def _entry(name: str, result: "ParameterFit") -> dict[str, Any]:
    estimate, bias = result.parameters[name], result.bias.get(name)
    return vars(estimate) | {
        "determined": estimate.determined,
        "residual_l1": result.residual,
        "converged": result.converged,
        "poor": result.is_poor,
        "chi_squared": result.chi_squared,
        "correlations": result.correlations.get(name, {}),
        "bias": bias and bias.value,
        "corrected": bias and bias.corrected.value,
        "corrected_error": bias and bias.corrected.error,
    }


def _print_fit(result: "ParameterFit") -> None:
    if not result.converged:
        echo("NOT CONVERGED: these values are only where the fit stopped")
    elif result.is_poor:
        echo("POOR FIT: the model misses the data, so do not rely on these values")
    for name, estimate in result.parameters.items():
        line = f"{name} = {estimate}"
        if bias := result.bias.get(name):
            line += f"   classical bias {bias.value:+.2g}, corrected {bias.corrected}"
        echo(line.replace("±", "+-"))
    misfit = f", reduced chi^2 = {result.chi_squared:.3g}" if result.chi_squared > 0 else ""
    echo(f"residual l1 = {result.residual:.3g}{misfit}")
    if len(result.correlations) > 1:
        echo()
        rows = [
            [name, *(f"{x:+.2f}" for x in row.values())]
            for name, row in result.correlations.items()
        ]
        print_table(["correlation", *result.correlations], rows)
