"""The unified data format of pyGIMLi, split into its tables.

A file has up to three sections: the stations, the measurements, and points of the topography. Each is
a count, a comment that names the columns, and that many rows.
"""

import re
from dataclasses import dataclass

from parhelm.core.errors import InputError
from parhelm.io.table import COMMENT, LOOKALIKES, MARKED, Table

HEADING = re.compile(r"([^\s,;\"/(\[#]+)(?:\s*[/(\[]+\s*([^\s,;\")\]]*)[)\]]?)?")
"""A column's name and any unit, as in t, t/ms, t/(ms) or t [ms]."""
COUNT = re.compile(r"[0-9]{1,9}(\.0*)?")


@dataclass(frozen=True)
class _Row:
    """The `cells` on a `line`, and the lines of text between it and the row before."""

    line: int
    cells: list[str]
    above: list[str]

    @property
    def is_count(self) -> bool:
        return len(self.cells) == 1 and bool(COUNT.fullmatch(self.cells[0]))


def unified_tables(lines: list[str]) -> tuple[Table, Table] | None:
    """Return the stations and the measurements, or None if `lines` are not in the unified form."""
    rows = _rows(lines)
    if len(rows) < 2 or not rows[0].is_count:
        return None
    if not _headings(rows[1], "x") and (len(rows[1].cells) > 3 or _headings(rows[1], "t", "time")):
        return None  # A single table that starts with its count.
    station_rows, rest = _section(rows, "stations")
    pick_rows, rest = _section(rest, "picks")
    if rest and not rest[0].is_count:
        raise InputError(
            f"line {rest[0].line}: the count of {len(pick_rows):,} picks is reached, but more rows "
            "follow; mend the count"
        )
    stations = _table(station_rows, _headings(station_rows[0], "x"))
    return stations, _table(pick_rows, _headings(pick_rows[0], "s", "t", "shot", "time"))


def _rows(lines: list[str]) -> list[_Row]:
    """Return the lines that hold numbers."""
    rows: list[_Row] = []
    above: list[str] = []
    for number, line in enumerate(lines, 1):
        text = line.translate(LOOKALIKES)
        body = COMMENT.split(text, 1)[0].replace('"', "").strip(" \t\f,;")
        has_spaces = re.search(r"[\s;]", body)
        cells = re.split(r",?[\s;]+" if has_spaces else ",", body)
        if 2 * sum(bool(MARKED.fullmatch(cell)) for cell in cells) >= len(cells):
            rows.append(_Row(number, cells, above))
            above = []
        else:
            above.append(text)
    return rows


def _section(rows: list[_Row], what: str) -> tuple[list[_Row], list[_Row]]:
    """Return the rows of the first section, and those after it."""
    if not rows:
        raise InputError(f"it ends before its {what}; the file is cut short, so copy it again")
    head = rows[0]
    if not head.is_count:
        raise InputError(
            f"line {head.line} should hold the count of {what}; mend the count of the rows above it"
        )
    count = int(float(head.cells[0]))
    if not count:
        raise InputError(f"line {head.line}: it has no {what}; give a file that has")
    section = rows[1 : count + 1]
    # Unless the section has one column, a lone number is the next count.
    found = next(
        (i for i, row in enumerate(section) if row.is_count and section[0].cells[1:]), len(section)
    )
    if found < count:
        raise InputError(
            f"line {head.line} counts {count:,} {what}, but {found:,} follow; if the file is cut "
            "short, copy it again, or else mend the count"
        )
    return section, rows[count + 1 :]


def _headings(row: _Row, *telling: str) -> list[tuple[str, str]]:
    """Return the names and units in the shortest line above `row` that has a `telling` name."""
    lines = [HEADING.findall(text.lower()) for text in row.above]
    headers = [found for found in lines if any(name in telling for name, _ in found)]
    return min(headers, key=len, default=[])


def _table(rows: list[_Row], headings: list[tuple[str, str]]) -> Table:
    width = len(headings) or len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} columns, but its section has {width}; if the "
                "file is cut short, copy it again, or else mend that line or the header"
            )
    cells = [row.cells for row in rows]
    marks = {mark for row in cells for cell in row for mark in ".," if mark in cell}
    if len(marks) > 1:
        raise InputError("it mixes decimal points and commas; write numbers with points alone")
    return Table(
        cells=cells,
        lines=[row.line for row in rows],
        names=[name for name, _ in headings],
        units=[unit for _, unit in headings],
        counted=True,
        notes=[],
        decimal=marks.pop() if marks else ".",
    )
