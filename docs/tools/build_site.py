"""Build the manual as a site that needs no network: python build_site.py [FOLDER]

The pages are plain Markdown. Here they are copied, joined by pages for the command line and the
Python names, and handed to Sphinx with conf.py. The README is the first page, and its table of
pages gives the order of the others. A warning fails the build.
"""

import inspect
import re
import shutil
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import typer
from docstrings import as_rst
from manual import PAGES, ROOT
from sphinx.cmd.build import build_main

import spinbench
import spinmodel
from spinbench.cli import app
from spinbench.registry import BUILT_IN

# What the public functions return. A user meets these, but never has to import them.
RESULTS = (
    "spinbench.outputs.finished.Run",
    "comparisons.metrics.Comparison",
    "comparisons.fitting.parameters.ParameterFit",
    "comparisons.fitting.temperature_scale.TemperatureFit",
    "spinbench.commands.check.CheckResult",
    "spinbench.commands.inventory.CacheStatus",
)
_LINK = re.compile(r"(?<!!)\[([^]]+)\]\((?!https?:)([^)#]+)(#[^)]*)?\)")
_IMAGE = re.compile(r"!\[[^]]*\]\(([^) ]+)")
_TITLED_FENCE = re.compile(r'^```(\w+) title="(.+)"$', re.MULTILINE)


def build(site: Path) -> int:
    if site.exists() and not (site / "searchindex.js").exists():
        sys.exit(f"{site} exists, and is no site of ours. Move it, or name another folder.")
    with tempfile.TemporaryDirectory() as scratch:
        source, html = Path(scratch, "source"), Path(scratch, "html")
        for page in PAGES:
            _write(source / _place(page), _for_sphinx(page, source, html))
        with (source / "index.md").open("a", encoding="utf-8") as index:
            index.write(_contents())
        _write(source / "commands.md", _command_line())
        _write_python_pages(source / "python")

        options = ["--fail-on-warning", "--quiet", "--doctree-dir", str(Path(scratch, "trees"))]
        status = build_main(
            [*options, "--conf-dir", str(ROOT / "docs/tools"), str(source), str(html)]
        )
        if status == 0:
            shutil.rmtree(site, ignore_errors=True)
            shutil.copytree(html, site)
    return status


def _place(page: Path) -> Path:
    return Path("index.md") if page.name == "README.md" else page.relative_to(ROOT)


def _for_sphinx(page: Path, source: Path, html: Path) -> str:
    """The page with captions on its files. The pictures and reports that it names are copied."""

    def copy(target: str, folder: Path) -> None:
        path = (page.parent / target).resolve().relative_to(ROOT)
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(ROOT / path, folder / path)

    def link(found: re.Match) -> str:
        text, target, _ = found.groups()
        if target.endswith(".md"):
            return found[0].replace("README.md", "index.md")
        copy(target, html)
        return f'<a href="{target}">{text}</a>'

    text = page.read_text(encoding="utf-8")
    for picture in _IMAGE.findall(text):
        copy(picture, source)
    return _TITLED_FENCE.sub(r"```{code-block} \1\n:caption: \2\n", _LINK.sub(link, text))


def _contents() -> str:
    """The side bar: a group for each row of the README's table of pages."""
    manual = (ROOT / "README.md").read_text(encoding="utf-8").partition("\n## Manual\n")[2]
    groups = {
        caption: [target for _, target, _ in _LINK.findall(links)]
        for caption, links in re.findall(r"^\| ([^|]+) \| (\[.+) \|$", manual, re.MULTILINE)
    }
    groups["Look up"] = ["commands", "python/spinbench", "python/engines", "python/spinmodel"]
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(pages) + "\n```\n"
        for caption, pages in groups.items()
    )


def _command_line() -> str:
    program = typer.main.get_command(app)
    lines = ["# The command line", "", program.help]
    for name, command in program.commands.items():
        context = command.context_class(command, info_name=f"spinbench {name}")
        usage = " ".join(["spinbench", name, *command.collect_usage_pieces(context)])
        lines += ["", f"## `{name}`", "", command.help, "", "```text", usage, "```", ""]
        lines += ["| Argument or option | Meaning |", "|---|---|"]
        for record in filter(None, (each.get_help_record(context) for each in command.params)):
            option, meaning = (text.replace("|", r"\|") for text in record)
            lines.append(f"| `{option}` | {meaning} |")
    return "\n".join(lines)


def _write_python_pages(folder: Path) -> None:
    engines = {name: type(spinbench.engine(name)) for name in BUILT_IN}
    for_users = [*(f"spinbench.{name}" for name in spinbench.__all__), *RESULTS]
    for_engines = [f"spinmodel.{x}" for x in spinmodel.__all__ if x not in spinbench.__all__]
    for stem, title, paths in (
        ("spinbench", "Python: spinbench", for_users),
        ("spinmodel", "Python: spinmodel", for_engines),
    ):
        pages = {path.rpartition(".")[2]: _documented(path) for path in paths}
        _write_group(folder, stem, title, pages)
    pages = {name: _engine_page(engine) for name, engine in engines.items()}
    _write_group(folder, "engines", "Engines and their options", pages)


def _documented(path: str) -> tuple[object, str]:
    module, _, name = path.rpartition(".")
    found = getattr(import_module(module), name)
    if inspect.isfunction(found):
        return found, f".. autofunction:: {path}\n"
    return found, f".. autoclass:: {path}\n   :members:\n   :undoc-members:\n"


def _engine_page(engine: type[spinmodel.Engine]) -> tuple[object, str]:
    text, fields = as_rst(inspect.getdoc(engine)), engine.options.model_fields
    text += "\n.. rubric:: Options\n" if fields else ""
    for name, field in fields.items():
        default = "" if field.default is None else f", by default ``{field.default}``"
        text += f"\n``{name}``{default}\n   {as_rst(field.description or '')}"
    return engine, text


def _write_group(folder: Path, stem: str, title: str, pages: dict[str, tuple[object, str]]) -> None:
    """A page for each name, and one that lists them. Two names may differ by a capital alone."""
    files = {name: f"{stem}/{'class-' * name[0].isupper()}{name.lower()}" for name in pages}
    listing = f"{title}\n{'=' * len(title)}\n\n.. list-table::\n\n"
    for name, (found, text) in pages.items():
        _write(folder / f"{files[name]}.rst", f"{name}\n{'=' * len(name)}\n\n{text}")
        summary = as_rst(inspect.getdoc(found).partition("\n\n")[0]).strip()
        listing += f"   * - :doc:`{files[name]}`\n     - {summary}\n"
    listing += "\n.. toctree::\n   :hidden:\n\n" + "".join(f"   {x}\n" for x in files.values())
    _write(folder / f"{stem}.rst", listing)


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    sys.exit(build(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "site"))
