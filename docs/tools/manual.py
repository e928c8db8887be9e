"""Follow a page of the manual in the current folder, and hold its quoted output to the real one.

| A fenced block         | What is done with it                                              |
|------------------------|-------------------------------------------------------------------|
| with a `title`         | it is written to that file                                        |
| `python`               | it is run; an `output` block after it quotes what it prints       |
| `console`              | each line after a `$` is run; the lines below it quote its output |
| any other, such as sh  | nothing                                                           |

A quotation may leave lines out, with `...` in their place.
"""

import io
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
TUTORIALS = sorted((ROOT / "docs/tutorials").glob("*.md"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
PICTURE = re.compile(r'!\[[^]]*\]\((pictures/\S+) "(.+?)"\)')
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
_GAP = "..."
# Another CPU rounds differently, so a sampled number moves by its noise: about 0.02 for a score.
_RELATIVE, _ABSOLUTE = 0.05, 0.02


@dataclass(frozen=True)
class Quotation:
    """The output that a page quotes from its character `start` on, and the `real` lines."""

    start: int
    quoted: str
    real: str

    @property
    def holds(self) -> bool:
        numbers = (map(float, _NUMBER.findall(text)) for text in (self.quoted, self.real))
        return all(
            abs(quoted - real) <= _ABSOLUTE + _RELATIVE * abs(real)
            for quoted, real in zip(*numbers, strict=True)
        )


def has_examples(page: Path) -> bool:
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return any(language in ("python", "console") for language, _, _ in blocks)


def pictures(page: Path) -> dict[Path, str]:
    """Each picture that the page shows, and the file that its own code writes it to."""
    found = PICTURE.findall(page.read_text(encoding="utf-8"))
    return {page.parent / shown: made for shown, made in found}


def in_a_shell(command: str) -> str:
    """What the command prints, with this Python's `spinbench`. It must succeed, with no warning."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", command],
        env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
        capture_output=True,
        encoding="utf-8",
    )
    if done.returncode or "warning" in done.stderr.lower():
        raise AssertionError(f"$ {command}\n{done.stdout}{done.stderr}")
    return done.stdout


def follow(page: Path, run: Callable[[str], str] = in_a_shell) -> Iterator[Quotation]:
    """Do all that the page says. `run` takes a command, and returns what it prints."""
    printed = io.StringIO()
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        language, title, text = block.groups()
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            with redirect_stdout(printed := io.StringIO()):
                exec(compile(text, page.name, "exec"), {})
        elif language == "output":
            yield Quotation(block.start(3), text, excerpt(text, printed.getvalue()))
        elif language == "console":
            for step in _COMMAND.finditer(text):
                command, quoted = step.groups()
                output = run(command.replace("\\\n", ""))
                if quoted:
                    yield Quotation(block.start(3) + step.start(2), quoted, excerpt(quoted, output))


def excerpt(quoted: str, output: str) -> str:
    """The lines of `output` that are `quoted`: the same words, whatever their numbers."""
    lines = [line.rstrip() for line in output.rstrip().splitlines()]
    found = _matching(quoted.splitlines(), lines)
    if found is None:
        raise AssertionError(f"The page quotes\n\n{quoted}\nbut the output is\n\n{output}")
    return "".join(f"{line}\n" for line in found)


def _matching(quoted: list[str], lines: list[str]) -> list[str] | None:
    if not quoted:
        return None if lines else []
    if quoted[0] == _GAP:
        options = [(_GAP, lines[skipped:]) for skipped in range(len(lines) + 1)]
    elif lines and _words(lines[0]) == _words(quoted[0]):
        options = [(lines[0], lines[1:])]
    else:
        options = []
    for first, remaining in options:
        if (rest := _matching(quoted[1:], remaining)) is not None:
            return [first, *rest]
    return None


def _words(line: str) -> list[str]:
    return re.sub("─+", "─", _NUMBER.sub("#", line)).split()
