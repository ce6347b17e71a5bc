"""Small tables as aligned text."""

from typing import Any


def cell(value: Any) -> str:
    return value if isinstance(value, str) else f"{round(value, 4) + 0.0:.4f}"


def table_text(header: list[str], rows: list[list[Any]]) -> str:
    """The first column is set left, the others right."""
    lines = [header, *([cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip() for line in lines
    )
