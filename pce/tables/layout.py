"""Find the header and the data among the rows of a file."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ..files import PathLike
from . import cells
from .cells import Row
from .numbers import is_missing, is_number
from .table import FORMULA, Table, matches

_UNIT = re.compile(
    r"|\[.*\]|\(.*\)|[-1%°]|units?|deg\w*|rad|bar|psi|[kMGmµμnc]?(m|s|g|N|Pa|J|W|K|Hz|V|A)\^?[23²³]?|.*[/°].*"
)
_TOTAL = re.compile(r"(mean|average|avg|median|min(imum)?|max(imum)?|sum|total|std\.?( ?dev)?|stdev)[.:]?", re.I)


def read_table(
    path: PathLike,
    expected: Sequence[str] = (),
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
) -> Table:
    """Read a text table or a workbook. The `expected` names help to find the `header` line and the code page."""
    path, guessed = Path(path), False
    data = path.read_bytes()
    try:
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            rows, delimiter = cells.sheet_rows(path, data, sheet, expected), "\t"
        else:
            text, guessed = cells.decode(data, encoding, expected)
            rows, delimiter = cells.text_rows(text)
        table = _lay_out(path, [row for row in rows if any(row.cells)], delimiter, decimal, expected, header)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if guessed and (unsure := [name for name in table.names if not name.isascii() and not matches(name, expected)]):
        table.notes.append(f"the file is not UTF-8, so {unsure[0]!r} is a guess; if it is garbled, give --encoding")
    return table


def _width(row: Row) -> int:
    return max(k for k, cell in enumerate(row.cells) if cell) + 1


def _is_data(row: Row) -> bool:
    """A lone 1 among words is the unit of a pure number."""
    found = [cell for cell in row.cells if is_number(cell)]
    return (
        not row.comment
        and bool(found)
        and (
            set(found) != {"1"}
            or len(found) > len(row.cells) / 2 + 0.5
            or len(found) == sum(not is_missing(c) for c in row.cells)
        )
    )


def _header(rows: list[Row], width: int, expected: Sequence[str], line: int | None) -> tuple[int, list[str]]:
    """The header's position among the rows, and its names."""

    def names(row: Row) -> list[str]:  # NumPy writes a header as it is given, whatever the delimiter
        again = re.split(r"\s*[,;]\s*|\s+", " ".join(row.cells).strip())
        found = (
            again
            if row.comment and len(again) == width and (len(row.cells) != width or "," in row.cells[0])
            else row.cells
        )
        if len(found) > width:  # units that a space has parted from their names
            found = [name for name in found if not re.fullmatch(r"\[.*\]|\(.*\)", name)]
        return [name[1:] if name[:1] == "'" and name[1:2] in FORMULA else name for name in found]

    top = rows[:200]
    if line is not None:
        fits = [k for k, row in enumerate(rows) if row.line == line]
    else:
        hits = [sum(bool(matches(name, names(row))) for name in expected[:20]) for row in top]
        fits = [k for k, count in enumerate(hits) if count == max(hits) > 0 and len(names(top[k])) >= width - 1]
        fits = [k for k in fits if not top[k].comment][:1] or fits[-1:]
    if not fits and line is None:
        start = next(
            (
                k
                for k, row in enumerate(top)
                if _is_data(row) and _width(row) >= width - 1 and sum(map(is_number, row.cells)) >= min(2, width)
            ),
            0,
        )
        full = [k for k in range(start) if not _is_data(top[k]) and len(names(top[k])) >= width - 1]
        named = {k: len(set(filter(None, names(top[k])))) for k in full}
        fits = [k for k in full if named[k] == max(named.values())]
        fits = [k for k in fits if not all(map(_UNIT.fullmatch, names(top[k])))] or fits[:1]
        fits = [k for k in fits if not top[k].comment] or [k for k in fits if len(names(top[k])) == width][-1:]
    if len(fits) > 1:
        raise ValueError(
            f"the header may be line {' or '.join(str(rows[k].line) for k in fits)}; say which with --header"
        )
    if not fits:
        raise ValueError(f"no header names the {width} columns; add one, or give its line with --header")
    return fits[0], names(rows[fits[0]])


def _lay_out(
    path: Path, rows: list[Row], delimiter: str, decimal: str | None, expected: Sequence[str], line: int | None
) -> Table:
    widths = Counter(_width(row) for row in rows[-200:] if _is_data(row))
    if not widths:
        raise ValueError("it has no rows of numbers" if rows else "it is empty")
    width = max(widths, key=lambda size: (widths[size], size))
    position, names = _header(rows, width, expected, line)
    body, notes = [row for row in rows[position + 1 :] if not row.comment and row.cells != rows[position].cells], []
    while body and not _is_data(body[0]):
        notes.append(f"line {body.pop(0).line} is taken as units, and not used")
    if not body:
        raise ValueError(f"it has no rows of numbers below the header on line {rows[position].line}")

    for row in body:
        if total := next(filter(_TOTAL.fullmatch, row.cells[:2]), None):
            raise ValueError(f"line {row.line} is labelled {total!r}, so it seems to sum up the runs; remove it")
    first = [row.cells[0] for row in body]
    counted = first in ([str(k + start) for k in range(len(first))] for start in (0, 1))
    if len(names) == width - 1 and (counted or not any(map(is_number, first))) and (len(names) > 1 or delimiter != ","):
        names = ["", *names]  # R gives its row names no cell in the header
    for row in body:
        short = len(row.cells) < len([*filter(None, names)]) - (delimiter != " ")
        if _width(row) > len(names) or short:
            hint = (
                "; if its numbers have decimal commas, save it with semicolons"
                if delimiter == "," and not short
                else ""
            )
            raise ValueError(
                f"line {row.line} has {_width(row)} values, "
                f"but the header on line {rows[position].line} has {len(names)} names{hint}"
            )
        row.cells.extend([""] * (len(names) - len(row.cells)))

    columns, leading = [], True
    for k, name in enumerate(names):
        filled = [row for row in body if row.cells[k]]
        if name and not re.fullmatch(r"Unnamed: \d+", name):
            columns.append(k)
        elif numeric := [row for row in filled if is_number(row.cells[k])]:
            odd = [row for row in filled if not row.cells[k].isdigit()]
            if not leading or odd:  # then it is not an index: it may be data, or label a row of totals
                row = (odd or numeric)[0]
                raise ValueError(
                    f"column {k + 1} has no name, but holds {row.cells[k]!r} on line {row.line}; name or remove it"
                )
        leading = leading and not columns
    return Table(path, [names[k] for k in columns], columns, body, delimiter, decimal, notes)
