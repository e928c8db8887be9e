"""Our docstrings, which are written for `help()`, as the reStructuredText that Sphinx reads."""

import re
from textwrap import dedent, indent

_CODE = re.compile(r"`([^`]+)`")
_ARGUMENT = re.compile(r"([\w, ]+): (.*)", re.DOTALL)


def as_rst(docstring: str) -> str:
    return "\n\n".join(map(_paragraph, docstring.strip("\n").split("\n\n"))) + "\n"


def _paragraph(text: str) -> str:
    heading, _, body = text.partition("\n")
    if text.startswith(">>>"):
        return text
    if text.startswith(" "):  # a formula
        return f"::\n\n{text}"
    if heading == "Args:":
        arguments = map(_argument, re.split(r"\n(?=\S)", dedent(body)))
        return "\n\n".join([".. rubric:: Arguments", *arguments])
    if heading == "Returns:":
        return f".. rubric:: Returns\n\n{_prose(body)}"
    return _prose(text)


def _argument(text: str) -> str:
    found = _ARGUMENT.match(text)
    return f"``{found[1]}``\n{indent(_prose(found[2]), '   ')}" if found else _prose(text)


def _prose(text: str) -> str:
    """Backticks mark code. A bar or a star is mathematics, and no markup."""
    parts = _CODE.split(" ".join(text.split()))
    parts[::2] = [re.sub(r"([|*_\\])", r"\\\1", words) for words in parts[::2]]
    parts[1::2] = [f"\\ ``{code}``\\ " for code in parts[1::2]]
    return "".join(parts).removeprefix("\\ ").removesuffix("\\ ")
