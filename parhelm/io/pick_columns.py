"""The columns of a table of first arrivals: which rows count, their stations, times and errors."""

from dataclasses import replace

import numpy as np

from parhelm.core.arrays import Array, IndexArray, RealArray
from parhelm.core.errors import InputError, counted
from parhelm.io.stations import SWITCHES
from parhelm.io.table import Table
from parhelm.io.units import TIMES
from parhelm.runtime.progress import log

TIME = (
    "t", "time", "traveltime", "travel_time", "tt", "pick", "pick_time", "first_break",
    "first_arrival", "arrival", "arrival_time",
)  # fmt: skip
ERROR = ("err", "error", "std", "sigma", "uncertainty", "t_err", "time_error", "err/%", "error/%")
NUMBERS = {
    "shot": ("s", "shot", "source", "src", "shot_number", "source_number"),
    "geophone": ("g", "geophone", "receiver", "rec", "r", "channel", "receiver_number"),
}
UNITS = TIMES | {"msec": 1e-3, "milliseconds": 1e-3, "μs": 1e-6}


def _refuse_rows(table: Table, is_bad: Array, values: Array, fault: str) -> None:
    """Refuse the first bad row. `fault` has a place for its value."""
    if is_bad.any():
        row = int(np.argmax(is_bad))
        raise InputError(f"line {table.lines[row]}: {fault.format(values[row])}")


def valid_rows(table: Table) -> Table:
    """Return the table without the rows whose `valid` is 0, which may hold anything."""
    column = table.find("valid")
    if column is None:
        return table
    kept = np.flatnonzero(table.column(column, words=SWITCHES))
    if not len(kept):
        raise InputError("every pick has valid = 0; mark those to fit with 1")
    if dropped := len(table.cells) - len(kept):
        log.info(f"left out {counted(dropped, 'pick')} with valid = 0")
    cells = [table.cells[row] for row in kept]
    return replace(table, cells=cells, lines=[table.lines[row] for row in kept])


def has_numbers(table: Table) -> bool:
    """Return whether a table names a column of shot numbers and one of geophone numbers."""
    return all(table.find(*names) is not None for names in NUMBERS.values())


def station_indices(table: Table, kind: str, count: int | None, owner: str) -> IndexArray:
    """Return each row's "shot" or "geophone", from 0, among the `count` stations of their `owner`."""
    column = table.find(*NUMBERS[kind])
    if column is None:
        raise InputError(f"its picks have no {kind} numbers; head them with a line such as # s g t")
    numbers = table.column(column)
    is_bad = (numbers < 1) | (numbers > 1e9) | (numbers != np.round(numbers))
    fault = f"{kind} {{:g}} is no station; number the stations from 1, in the order of {owner}"
    _refuse_rows(table, is_bad, numbers, fault)
    if count is not None:
        fault = (
            f"{kind} {{:g}} is unknown, as {owner} has {counted(count, 'station')}; "
            "add that station, or remove the pick"
        )
        _refuse_rows(table, numbers > count, numbers, fault)
    return numbers.astype(np.int64) - 1


def pick_times(table: Table) -> RealArray:
    """Return each row's time in seconds."""
    column = table.find(*TIME)
    if column is None:
        raise InputError(
            "its picks have no column of times; give them a header such as sx,sz,gx,gz,t or "
            "s,g,t, and write t/ms for milliseconds"
        )
    return _seconds(table, column, UNITS)


def pick_errors(table: Table, times: RealArray) -> RealArray | None:
    """Return each row's standard deviation in seconds, or None if no row gives one."""
    column = table.find(*ERROR)
    if column is None or not any(cells[column] for cells in table.cells):
        return None
    is_relative = "%" in table.names[column] + table.units[column]
    errors = _seconds(table, column, UNITS | {"%": 1.0})
    if is_relative:
        errors = errors / 100 * abs(times)
    if not errors.any():
        return None  # pyGIMLi writes zeros where no errors were set.
    fault = "the error is {:g}; give every pick an error above 0, or remove that column"
    _refuse_rows(table, (errors <= 0) & (times > 0), errors, fault)
    if np.median(errors) > np.median(times) > 0:
        raise InputError(
            f"line {table.lines[0]} and on: the errors, about {np.median(errors):.3g} s, exceed the "
            "times; name their unit in the header, as in err/ms"
        )
    return np.where(times > 0, errors, 1.0)  # A pick with no time needs no error.


def _seconds(table: Table, column: int, scales: dict[str, float]) -> RealArray:
    try:
        return table.column(column, scales)
    except InputError as error:
        mend = "; mend it, or remove the pick" if str(error).startswith("line") else ""
        raise InputError(f"{error}{mend}") from None
