"""The command line: thin wrappers over the functions of `spinbench`.

Exit status: 0 for success, 1 for a failed task, validation or check, and 2 for bad input. Only
Typer is imported until a command runs, so that `--help` answers at once.
"""

import gc
from typing import Annotated

import typer

from spinbench.cli import checking, computing, fitting, inventory

app = typer.Typer(
    help="Measure how well classical spin dynamics reproduces quantum spin dynamics.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    computing.run,
    computing.spectrum,
    computing.moments,
    computing.compare,
    computing.plot,
    fitting.fit,
    checking.validate,
    checking.check,
):
    app.command()(command)
app.command("list")(inventory.list_available)
app.command()(inventory.cache)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"spinbench {version('spinbench')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    gc.set_threshold(100_000)  # the libraries make many objects, and few of them are garbage
    app(prog_name="spinbench")
