"""One-token faults, found mechanically in the syntax tree of a source file."""

import ast
from dataclasses import dataclass

from areas import refusal_lines

SWAPPED = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.Lt: ast.Gt,
    ast.LtE: ast.Gt,
    ast.Gt: ast.Lt,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
    ast.And: ast.Or,
    ast.Or: ast.And,
}
# What these hold is text, types or an estimate of memory, and never a result.
PASSED_OVER = (ast.Raise, ast.Assert, ast.JoinedStr, ast.arguments)


@dataclass(frozen=True)
class Fault:
    path: str
    line: int
    before: str
    after: str
    source: bytes
    name: str = ""

    def __str__(self):
        before, after = (" ".join(text.split())[:60] for text in (self.before, self.after))
        return f"{self.path}:{self.line}: {self.name or f'{before}  ->  {after}'}"


def faults_in(root, path):
    source = (root / path).read_bytes()
    starts = [0]
    for line in source.splitlines(keepends=True):
        starts.append(starts[-1] + len(line))
    tree = ast.parse(source)
    refusals = refusal_lines(tree)
    for node in _walk(tree):
        if (faulty := _faulty(node)) is not None and node.lineno not in refusals:
            start = starts[node.lineno - 1] + node.col_offset
            end = starts[node.end_lineno - 1] + node.end_col_offset
            text = ast.unparse(faulty)
            wrapped = text if isinstance(node, ast.stmt) else f"({text})"
            edited = source[:start] + wrapped.encode() + source[end:]
            yield Fault(path, node.lineno, source[start:end].decode(), text, edited)


def _walk(node):
    if isinstance(node, PASSED_OVER) or getattr(node, "name", "") == "memory":
        return
    yield node
    for child in ast.iter_child_nodes(node):
        if child not in (getattr(node, "annotation", None), getattr(node, "returns", None)):
            yield from _walk(child)


def _faulty(node):
    match node:
        case ast.BinOp(left, op, right) if type(op) in SWAPPED:
            return ast.BinOp(left, SWAPPED[type(op)](), right)
        case ast.AugAssign(target, op, value) if type(op) in SWAPPED:
            return ast.AugAssign(target, SWAPPED[type(op)](), value)
        case ast.BoolOp(op, values):
            return ast.BoolOp(SWAPPED[type(op)](), values)
        case ast.Compare(left, [op], right) if type(op) in SWAPPED:
            return ast.Compare(left, [SWAPPED[type(op)]()], right)
        case ast.UnaryOp(ast.USub() | ast.Not() | ast.Invert(), operand):
            return operand
        case ast.Attribute(value, "T" | "mT"):
            return value
        case ast.Call(ast.Attribute(value, "conj"), []) | ast.Call(ast.Name("conj"), [value]):
            return value
        case ast.Constant(bool(value)):
            return ast.Constant(not value)
        case ast.Constant(int(value)):
            return ast.Constant(value + 1)
        case ast.Constant(float() | complex() as value):
            return ast.Constant(1.01 * value or 0.01)
    return None
