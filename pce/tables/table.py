"""Find the header and the data among the rows of a file; and write a table."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from quadrature import checks
from quadrature.checks import Array

from ..files import PathLike
from . import cells, numbers
from .cells import Row
from .numbers import is_missing, is_number

_UNIT = re.compile(
    r"|\[.*\]|\(.*\)|[-1%°]|units?|deg\w*|rad|bar|psi|[kMGmµμnc]?(m|s|g|N|Pa|J|W|K|Hz|V|A)\^?[23²³]?|.*[/°].*"
)
_FORMULA = "=+-@\t\r"  # a spreadsheet would run a cell that starts with one of these


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def _matches(name: str, names: Sequence[str]) -> list[int]:
    """The columns called `name`: exactly, else but for case and spaces, else but for a unit in brackets."""
    for form in (str, _key, lambda text: _key(re.sub(r"\s*(\[.*\]|\(.*\))$", "", text))):
        if found := [
            k for k, other in enumerate(names) if other and form(other) == (name if form is str else _key(name))
        ]:
            return found
    return []


@dataclass
class Table:
    """Named columns of text, which become numbers when they are asked for. `notes` say what was passed over."""

    path: Path
    names: list[str]
    columns: list[int]  # where each name stands in the file
    rows: list[Row]
    delimiter: str
    decimal: str | None
    notes: list[str] = field(default_factory=list)

    def find(self, name: str) -> str | None:
        """The table's own spelling of a name."""
        found = _matches(name, self.names)
        if len(found) > 1:
            places = " and ".join(str(self.columns[k] + 1) for k in found)
            raise ValueError(f"{self.path}: the columns {places} are both called {name!r}; rename one")
        return self.names[found[0]] if found else None

    def require(self, name: str) -> str:
        try:
            return self.find(name) or checks.choice("column", name, self.names)
        except ValueError as error:
            raise ValueError(f"{self.path}: {str(error).removeprefix(f'{self.path}: ')}") from None

    def text(self, name: str) -> list[str]:
        column = self.columns[self.names.index(self.require(name))]
        return [row.cells[column] for row in self.rows]

    def place(self, row: int, name: str) -> str:
        return f"line {self.rows[row].line}, column {self.columns[self.names.index(name)] + 1} ({name!r})"

    def is_label(self, name: str) -> bool:
        """Whether a column holds words, or merely numbers the runs."""
        texts = [text for text in self.text(name) if not is_missing(text)]
        if sum(map(is_number, texts[:200])) < len(texts[:200]) / 2 and not all(
            re.match(r"[-+]?[\d.,]+\s*[^\d\s:/.,-]\D*$", t) for t in texts
        ):
            return True
        return bool(re.fullmatch(r"(run|sample|case|row)?[ .]?(id|no\.?|nr\.?|number|index|#)?", _key(name))) and all(
            t.isdigit() for t in texts
        )

    def values(self, names: Sequence[str], *, required: Sequence[str]) -> Array:
        """The columns (n, k). An empty or failed cell is NaN, or in a `required` column an error."""
        names = list(map(self.require, names))
        texts = [self.text(name) for name in names]
        try:
            located = (
                (t, _Place(self, k, name))
                for name, column in zip(names, texts, strict=True)
                for k, t in enumerate(column)
            )
            decimal = self.decimal or numbers.decimal_mark(located, self.delimiter)
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None
        result = np.empty((len(self.rows), len(names)))
        for j, (name, column) in enumerate(zip(names, texts, strict=True)):
            for k, text in enumerate(column):
                value = numbers.number(text, decimal)
                if (value is None and not is_missing(text)) or (
                    name in required and (value is None or not np.isfinite(value))
                ):
                    problem = f"{text!r} is not a number" if text else "the cell is empty, and an input needs a value"
                    raise ValueError(f"{self.path}, {self.place(k, name)}: {problem}")
                result[k, j] = np.nan if value is None else value
        return result


@dataclass
class _Place:
    """Put into words only if a message needs it."""

    table: Table
    row: int
    name: str

    def __str__(self) -> str:
        return self.table.place(self.row, self.name)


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
    if guessed and (unsure := [name for name in table.names if not name.isascii() and not _matches(name, expected)]):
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
        and (set(found) != {"1"} or len(found) == sum(not is_missing(c) for c in row.cells))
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
        return [name[1:] if name[:1] == "'" and name[1:2] in _FORMULA else name for name in found]

    top = rows[:200]
    if line is not None:
        fits = [k for k, row in enumerate(rows) if row.line == line]
    else:
        hits = [sum(bool(_matches(name, names(row))) for name in expected[:20]) for row in top]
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

    first = [row.cells[0] for row in body]
    if (
        len(names) == width - 1
        and len(set(first)) == len(first)
        and not any("." in c or "," in c for c in first if is_number(c))
    ):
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


def table_csv(names: Sequence[str], values: Array) -> str:
    """CSV with every digit, whose names a spreadsheet will take as text."""
    out = io.StringIO()
    safe = ["'" + name if name[0] in _FORMULA else name for name in names]
    quoting = csv.QUOTE_MINIMAL if all(re.fullmatch(r"[\w.]+", name) for name in safe) else csv.QUOTE_ALL
    csv.writer(out, lineterminator="\n", quoting=quoting).writerow(safe)
    csv.writer(out, lineterminator="\n").writerows(values.tolist())
    return out.getvalue()
