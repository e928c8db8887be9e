"""TOML as people type it: valid files are read as they are, near misses are repaired."""

import re
import tomllib
from pathlib import Path
from typing import Any

from spinmodel.errors import InputError
from spinmodel.files.text import PLAIN_CHARACTERS, read_text

_QUOTED = r"""\"{3}[\s\S]*?\"{3}|'{3}[\s\S]*?'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'"""
_CURLY = r"[\u201c\u201d\u201e][^\u201c\u201d\n]*[\u201c\u201d]|\u2018[^\u2019\n]*\u2019"
_STRING_OR_COMMENT = re.compile(rf"{_QUOTED}|{_CURLY}|#.*")
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
_NUMBER = re.compile(rf"(?<![\w.\0])[+-]?{_UNSIGNED}(?:[ \t]*/[ \t]*{_UNSIGNED})?(?![\w.\0])")
_TOML_NUMBER = re.compile(r"[+-]?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?")
_LONE_DECIMAL_COMMA = re.compile(r"(?m)^([^=\[{\n]*=[ \t]*[+-]?\d+),(\d+(?:[eEdD][+-]?\d+)?\s*$)")
_INNER_ARRAY = re.compile(r"\[([^\[\]]*)\]")


def read_toml(path: Path) -> dict[str, Any]:
    """The contents of a model or suite file."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError):
        pass
    try:
        return tomllib.loads(_repaired(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(place[1]) - 1].strip()!r}" if place else ""
        raise InputError(
            f"{path} is not valid TOML: {error}{line}. Write each entry once, as key = value, "
            "with text in quotes and lists in square brackets."
        ) from None


def _repaired(text: str) -> str:
    """Rewrite what has one possible meaning, outside strings and keeping the line numbers."""
    strings: list[str] = []

    def set_aside(match: re.Match[str]) -> str:
        if match[0].startswith("#"):
            return ""
        strings.append(match[0] if match[0][0] in "\"'" else f'"{match[0][1:-1]}"')
        return f"\0{len(strings) - 1}\0"

    code = _STRING_OR_COMMENT.sub(set_aside, _without_title(text)).translate(PLAIN_CHARACTERS)
    code = _LONE_DECIMAL_COMMA.sub(r"\1.\2", code)
    code = _INNER_ARRAY.sub(lambda match: f"[{_with_commas(match[1])}]", code)
    code = re.sub(r"\][ \t]*;[ \t]*\[", "], [", code)
    # Numbers that TOML lacks become strings, which the fields that take numbers understand.
    code = _NUMBER.sub(lambda m: m[0] if _TOML_NUMBER.fullmatch(m[0]) else f'"{m[0]}"', code)
    code = re.sub(r"(?i)(=[ \t]*)(true|false)\b", lambda match: match[1] + match[2].lower(), code)
    return re.sub(r"\0(\d+)\0", lambda match: strings[int(match[1])], code)


def _without_title(text: str) -> str:
    """Blank the first line if it is prose. One line only: a mistyped entry must not vanish."""
    title = re.match(r"(\s*)[^=\[#\s][^\n]*", text)
    if title is None or re.match(r"\s*[\w-]+\s*[=:]|\s*\w+\s+[\[\"'\d]\S*($|.*[\]\"']$)", title[0]):
        return text
    return title[1] + text[title.end() :]


def _with_commas(items: str) -> str:
    if ";" in items:
        return re.sub(r"(?<=\d),(?=\d)", ".", items).replace(";", ",")
    if "," not in items:
        return re.sub(r"(?<=[\d.\0])([ \t]+)(?=[\d.\0]|[+-][\d.])", r",\1", items)
    return items
