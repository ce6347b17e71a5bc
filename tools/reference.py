"""Write docs/api.md and tests/public_api.txt from the code: python tools/reference.py"""

import importlib
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
MODULES = ["pce", "pce.laws", "pce.sampling", "pce.fields", "pce.plot", "galerkin", "sparsegrid", "quadrature"]
CONSTRUCTED = {"Inputs", "Expansion", "Simulator", "PCERegressor"}  # other classes only come as results
_SPECIAL = ("__call__", "__getitem__", "__len__", "__iter__")


def _signature(function: Any) -> str:
    parameters = [
        item.replace(annotation=item.empty)
        for item in inspect.signature(function).parameters.values()
        if item.name != "self" and not item.name.startswith("_")
    ]
    return str(inspect.Signature(parameters))


def _members(cls: type) -> Iterator[tuple[str, str]]:
    source = inspect.getsource(cls)
    assigned = re.findall(r"(?m)^ +((?:self\.\w+, |\w+, )*self\.\w+(?:, [\w.]+)*)(?::[^=\n]+)? = ", source)
    attributes = dict.fromkeys(re.findall(r"self\.([a-z]\w*)", " ".join(assigned)))
    yield from ((name, "") for name in attributes)
    for name, member in vars(cls).items():
        if (name.startswith("_") and name not in _SPECIAL) or name in attributes or name.endswith("_request"):
            continue
        if isinstance(member, property | cached_property):
            yield name, inspect.cleandoc(member.__doc__ or "")
        elif callable(bound := getattr(cls, name)):
            yield name + _signature(bound), inspect.cleandoc(bound.__doc__ or "")
        else:
            yield name, ""


def entries() -> Iterator[tuple[str, str, list[tuple[str, str]]]]:
    """Each public name with its signature, its docstring and its members."""
    seen = set()
    for path in MODULES:
        package, _, inner = path.partition(".")
        module = getattr(importlib.import_module(package), inner) if inner else importlib.import_module(package)
        for name in sorted([*module.__all__, *["PCERegressor"] * (path == "pce")], key=str.lower):
            item = getattr(module, name)
            if inspect.ismodule(item) or item in seen:
                yield f"{path}.{name}", "", []
            elif inspect.isclass(item):
                call = _signature(item) if name in CONSTRUCTED else ""
                yield f"{path}.{name}{call}", inspect.cleandoc(item.__doc__), list(_members(item))
            else:
                yield f"{path}.{name}{_signature(item)}", inspect.cleandoc(item.__doc__), []
            seen.add(item)


def listing() -> str:
    lines = []
    for title, _, members in entries():
        lines += [title, *(f"{title.partition('(')[0]}.{name}" for name, _ in members)]
    return "\n".join(lines) + "\n"


def page() -> str:
    def markdown(text: str) -> str:
        return re.sub(r"(?ms)^>>> .*", lambda example: f"```pycon\n{example[0]}\n```", text)

    parts = ["# API reference", "Generated from the docstrings by `python tools/reference.py`."]
    for title, text, members in entries():
        if text:
            name = title.partition("(")[0]
            parts += [f"## {name}", *[f"`{title}`"] * (name != title), markdown(text)]
            if plain := [f"`{member}`" for member, about in members if not about]:
                parts.append(f"It has {', '.join(plain)}.")
            parts += [f"**`{member}`**: {markdown(about)}" for member, about in members if about]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    (ROOT / "docs" / "api.md").write_text(page(), encoding="utf-8")
    (ROOT / "tests" / "public_api.txt").write_text(listing(), encoding="utf-8")
