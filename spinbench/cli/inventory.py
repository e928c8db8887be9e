"""The commands `list` and `cache`."""

from typing import Annotated

from typer import Argument, echo

import spinbench
from spinbench.cli.terminal import plain, print_table, reporting


def list_available(
    what: Annotated[
        str | None, Argument(help="engines, models or suites; or an engine, for its options.")
    ] = None,
) -> None:
    """List the engines, models and suites."""
    with reporting():
        everything = spinbench.available()
        if what is None or what in everything:
            for kind in [what] if what else everything:
                print_table([kind, ""], everything[kind].items())
                echo()
            return
        from spinbench.registry import find_engine

        fields = find_engine(what).options.model_fields.items()
        rows = [(name, field.default, field.description or "") for name, field in fields]
        print_table(["option", "default", "meaning"], rows)


def cache(action: Annotated[str, Argument(help="info, path or clear.")] = "info") -> None:
    """Show where the cache is and how large, or clear it."""
    from spinmodel.files.schema import match_name
    from spinmodel.machine import format_bytes

    with reporting():
        action = match_name("action", action, ["info", "path", "clear"])
        status = spinbench.cache(clear=action == "clear")
    details = f": {status.entries} entries, {format_bytes(status.bytes)}"
    echo(plain(status.folder) + ("" if action == "path" else details))
