"""Writes reference.md from the docstrings of the public names. `make reference` runs it."""

import ast
import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

MODULES = (
    *("qpgym", "qpgym.limits", "qpgym.rules", "qpgym.env", "qpgym.problems"),
    *(f"qpgym.adapters.{name}" for name in ("torch", "osqp", "cvxpy", "qpsolvers")),
    "qpgym.agents.neural",
)
PAGE = Path(__file__).with_name("reference.md")


def page() -> str:
    parts = ["# API reference", "`make reference` writes this page from the docstrings."]
    for module in map(importlib.import_module, MODULES):
        parts += [f"## `{module.__name__}`", _prose(inspect.getdoc(module))]
        if hasattr(module, "__all__"):
            parts += (part for name in module.__all__ for part in _entry(module, name))
        else:
            parts += _attributes(ast.parse(inspect.getsource(module)).body)
    return "\n\n".join(filter(None, parts)) + "\n"


def _entry(module: ModuleType, name: str) -> Iterator[str]:
    value = getattr(module, name)
    if inspect.ismodule(value):
        return
    if not (inspect.isclass(value) or inspect.isfunction(inspect.unwrap(value))):
        yield f"### `{name}`"
        yield f"A `{type(value).__name__}`."
        return
    (node,) = ast.parse(inspect.getsource(value)).body
    yield f"### `{name}`"
    if isinstance(node, ast.FunctionDef):
        yield f"`{_signature(name, node)}`"
        yield _prose(ast.get_docstring(node))
        return
    assert isinstance(node, ast.ClassDef)
    methods = [member for member in node.body if isinstance(member, ast.FunctionDef)]
    yield from (f"`{_signature(name, init)}`" for init in methods if init.name == "__init__")
    yield _prose(ast.get_docstring(node))
    yield from _attributes(node.body)
    for method in methods:
        if not method.name.startswith("_") and (text := ast.get_docstring(method)):
            is_property = any("property" in ast.unparse(d) for d in method.decorator_list)
            title = method.name if is_property else _signature(method.name, method)
            yield f"**`.{title}`** {_prose(text)}"


def _signature(name: str, node: ast.FunctionDef) -> str:
    for argument in ast.walk(node.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    return f"{name}({re.sub(r'^(self|cls)(, )?', '', ast.unparse(node.args))})"


def _attributes(body: list[ast.stmt]) -> Iterator[str]:
    """A list of the fields or constants that a string follows, and then the other fields' names."""
    lines, others = [], []
    for node, after in zip(body, [*body[1:], None], strict=True):
        if isinstance(node, ast.AnnAssign | ast.Assign):
            target = node.target if isinstance(node, ast.AnnAssign) else node.targets[0]
            text = getattr(after.value, "value", "") if isinstance(after, ast.Expr) else ""
            field = ast.unparse(target)
            if node.value and not isinstance(node.value, ast.Call):
                field += f"={ast.unparse(node.value)}"
            if text:
                lines.append(f"- `{field}` {' '.join(text.split())}")
            elif isinstance(node, ast.AnnAssign) and not field.startswith("_"):
                others.append(f"`{field}`")
    yield "\n".join(lines + [f"- {', '.join(others)}"] * bool(others))


def _prose(docstring: str | None) -> str:
    """Sections such as Args become lists, and a docstring's own headings sit below its entry."""
    text = re.sub(r"^(Args|Raises|Returns):$", r"\1:\n", docstring or "", flags=re.MULTILINE)
    text = re.sub(r"^    (\w[\w, ]*): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return re.sub(r"^## ", "#### ", re.sub(r"\n {8}", "\n  ", text), flags=re.MULTILINE)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
