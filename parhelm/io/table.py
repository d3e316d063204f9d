"""Tables of numbers in text, with or without titles, comments and a header."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parhelm.core.arrays import RealArray
from parhelm.core.errors import InputError
from parhelm.io.text import read_lines

COMMENT = re.compile(r"#(?![A-Z/0]{3,6}[!?]|N/A)|//|^\s*[%!]|\s[%!]")
"""A spreadsheet's error, such as #DIV/0!, is a bad cell and not a comment."""
PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
MARKED = re.compile(r"[+-]?[.,]?\d[\d.,' ]*([eEdD][+-]?\d+)?", re.ASCII)
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*", re.ASCII)
HEADING = re.compile(r"(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]]|[ _/](km|m|cm|mm|ft|feet|ms|us|s|hz))?")
LOOKALIKES = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})


@dataclass(frozen=True)
class Table:
    """The `cells` of each row, which stands on line `lines[row]` of its file.

    `names` and `units` come from the header, in lower case, and are empty without one. `counted`
    says that a line before the rows gave their number. `notes` holds the lines above the rows.
    """

    cells: list[list[str]]
    lines: list[int]
    names: list[str]
    units: list[str]
    counted: bool
    notes: list[str]
    decimal: str

    @property
    def width(self) -> int:
        return len(self.cells[0])

    def find(self, *names: str) -> int | None:
        """Return the column that goes by the first of `names` that the header has."""
        for name in names:
            if self.names.count(name) > 1:
                raise InputError(f"two columns are named {name!r}; rename one")
            if name in self.names:
                return self.names.index(name)
        return None

    def column(
        self,
        index: int,
        scales: dict[str, float] | None = None,
        words: dict[str, int] | None = None,
    ) -> RealArray:
        """Return a column's numbers, times the scale of its unit if `scales` is given.

        `words` holds the numbers that cells with other text stand for, by that text in lower case.
        """
        values = np.empty(len(self.cells))
        for row, cells in enumerate(self.cells):
            values[row] = _number(cells[index], self.decimal)
            if words and cells[index].lower() in words:
                values[row] = words[cells[index].lower()]
            if not np.isfinite(values[row]):
                found = repr(cells[index][:40]) if cells[index] else "an empty cell"
                raise InputError(
                    f"line {self.lines[row]}, column {index + 1}: {found} is not a finite number"
                )
        unit = self.units[index] if self.units else ""
        if scales is None or not unit:
            return values
        if unit not in scales:
            raise InputError(f"column {index + 1} is in {unit!r}; use one of {', '.join(scales)}")
        return values * scales[unit]

    def numbers(self) -> RealArray:
        """Return every column, shaped (rows, columns)."""
        return np.stack([self.column(index) for index in range(self.width)], axis=1)


def read_table(path: Path) -> Table:
    """Return the table in a text file. Columns are split by semicolons, tabs, commas or spaces."""
    lines = [line.translate(LOOKALIKES) for line in read_lines(path)]
    bodies = {number: COMMENT.split(line, 1)[0] for number, line in enumerate(lines, 1)}
    bodies = {number: body for number, body in bodies.items() if body.strip(' \t\f;,|"')}
    numeric = [body for body in bodies.values() if _is_row(re.split(r"[\s;,|\"]+", body))]
    if not numeric:
        raise InputError("it holds no rows of numbers")
    separator = _separator(numeric[-200:])
    rows = {number: _split(body, separator) for number, body in bodies.items()}

    numbers = [number for number, cells in rows.items() if _is_row(cells)] or [max(rows)]
    width = _width(rows[numbers[-1]])
    counted = _width(rows[numbers[0]]) == 1 < width and len(numbers) > 1
    if counted and (count := rows[numbers.pop(0)][0]) != str(len(numbers)):
        raise InputError(f"it starts with a count of {count[:20]}, but {len(numbers)} rows follow")
    above = [number for number in rows if number < numbers[0]]
    header = _header(lines[: numbers[0] - 1], [rows[number] for number in above], separator, width)
    kept = [n for n in rows if n >= numbers[0] and _headings(rows[n]) != header]
    width = len(header[0]) or _width(rows[kept[0]])
    for number in kept:
        if _width(rows[number]) > width or (not header[0] and _width(rows[number]) < width):
            raise InputError(
                f"line {number} has {_width(rows[number])} columns, but the table has {width}: "
                f"{lines[number - 1].strip()[:60]!r}; mend it, or make it a comment with #"
            )
    cells = [(rows[number] + [""] * width)[:width] for number in kept]
    decimal = _decimal_mark(cells, kept, separator)
    return Table(cells, kept, *header, counted, lines[: numbers[0] - 1], decimal)


def _is_row(cells: list[str]) -> bool:
    """A row may carry a label, and a mistyped row must not pass for a title."""
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(MARKED.fullmatch(cell)) for cell in filled) >= max(len(filled), 1) and not (
        len(filled) == 2 and re.fullmatch(r"[^\W\d]{4,}\D*", filled[0])
    )


def _width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _separator(rows: list[str]) -> str:
    """Return what splits the columns; a space stands for any white space."""
    rows = [re.sub('"[^"]*"', "0", row).strip() for row in rows]
    for mark in ";|":
        if any(mark in row for row in rows):
            return mark
    if not any("," in row for row in rows):
        return " "
    # Commas split columns unless they all lie inside numbers that white space already splits.
    words = [word for row in rows for word in row.split()]
    inside = all(re.fullmatch(r"[^,]*|[^,]*\d,\d[^,]*", word) for word in words)
    return " " if inside and len(rows[-1].split()) > 1 else ","


def _split(line: str, separator: str) -> list[str]:
    if separator == " " and "\t" in line.strip() and re.search(r"[^\W\d_eEdD]", line):
        separator = "\t"  # Words with spaces in them, such as a header's.
    if separator == " ":
        return [
            cell.strip('"')
            for cell in re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]{0,20}[)\]])?', line)
        ]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise InputError(f"the line that starts {line[:40]!r} is not a row of a table") from None
    cells = [cell.strip().strip("'") for cell in cells]
    return [cell for cell in cells if cell] if separator == "\t" else cells


def _headings(cells: list[str]) -> tuple[list[str], list[str]]:
    """Return the names and the units in a header's cells."""
    parts = [HEADING.fullmatch(cell.lower()[:80]) for cell in cells[: _width(cells)]]
    names = [re.sub(r"[\s_.-]+", "_", part[1]).strip("_") if part else "" for part in parts]
    return names, [part[2] or part[3] or "" if part else "" for part in parts]


def _header(
    lines: list[str], above: list[list[str]], separator: str, width: int
) -> tuple[list[str], list[str]]:
    """Return the names and units from the last line above the rows that can be their header."""
    commented = [
        _split(line.lstrip(" \t#%!/"), separator) for line in lines if COMMENT.match(line.strip())
    ]
    units: list[str] = []
    for cells in reversed(above):
        names, stated = _headings(cells)
        if len(names) == width and all(
            re.fullmatch(r"[(\[].*|k?m|ft|m?s|hz|m/s|-", c.lower()) for c in cells[:width]
        ):
            units = [cell.lower().strip("()[] -") for cell in cells[:width]]
        elif len(names) == width or (len(names) > width and separator != " " and all(names)):
            return names, (units + stated[len(units) :])
    for cells in reversed(commented):
        names, stated = _headings(cells)
        if len(names) == width and {"x", "z", "depth", "t", "time", "f", "frequency"} & set(names):
            return names, stated
    return [], []


def _decimal_mark(cells: list[list[str]], lines: list[int], separator: str) -> str:
    """Return the table's decimal mark, refusing a table where 1,234 could mean two things."""
    marked = [
        (cell, line)
        for row, line in zip(cells, lines, strict=True)
        for cell in row
        if ("," in cell or "." in cell) and MARKED.fullmatch(cell)
    ]
    if separator != ";" and not any("," in cell for cell, _ in marked):
        return "."
    certain = {_last_mark(cell) for cell, _ in marked if not GROUPED.fullmatch(cell)}
    certain |= {{",": ".", ".": ","}[c] for cell, _ in marked for c in ",." if cell.count(c) > 1}
    if len(certain) > 1:
        raise InputError("it mixes decimal points and decimal commas; use one of them throughout")
    if certain or not marked:
        return certain.pop() if certain else "."
    numbers = [cell for row in cells for cell in row if MARKED.fullmatch(cell)]
    if any(re.fullmatch(r"[+-]?\d{4,}", cell) for cell in numbers):
        return _last_mark(marked[0][0])  # Thousands are not being marked.
    if separator == ";" and len(marked) == len(numbers):
        return _last_mark(marked[0][0])  # A fixed three decimals.
    cell, line = marked[0]
    raise InputError(
        f"line {line}: {cell!r} may have a decimal mark or a thousands mark; save the numbers "
        "with decimal points and without thousands marks, with commas between the columns"
    )


def _last_mark(cell: str) -> str:
    return "," if cell.rfind(",") > cell.rfind(".") else "."


def _number(cell: str, decimal: str) -> float:
    """Return the number in a cell, or NaN."""
    if decimal == "," or not PLAIN.fullmatch(cell):
        whole, mark, fraction = cell.partition(decimal)
        if GROUPED.fullmatch(whole):
            whole = re.sub("[.,' ]", "", whole)
        cell = whole + "." * len(mark) + fraction
        if "." in whole or not PLAIN.fullmatch(cell):
            return np.nan
    return float(cell.lower().replace("d", "e"))
