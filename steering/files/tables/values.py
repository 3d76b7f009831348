"""The gas readings of a table, in the mission's unit."""

import math
import re

import numpy as np

from steering._types import Array
from steering.files.tables.cells import Cells, leave_out_unread, parse_cells
from steering.files.tables.gas_columns import keep_the_gas, mission_gas
from steering.files.tables.headers import same_unit
from steering.files.tables.stated_units import units_of_rows
from steering.files.tables.table import Table, option
from steering.mission.gases import GASES
from steering.mission.keys import xy
from steering.mission.schema import Mission, ReadingsKeys
from steering.mission.units import ALONG_A_PATH, conversion, standard_unit
from steering.sensors.batch import CODE_GAP, FAULT_CODES

_LARGEST = 1e30  # loggers write the largest float for a missing value
_BACKGROUND_FACTOR = 100.0  # from clean air, to doubt a unit: ppb and ppm differ by 1000
_USUAL_UNITS = ("ppm", "ppb", "ppt", "vol%", "mol/mol")
_OVER = re.compile(r"(?i)o\.?l\.?|ovr|over( ?(range|load|flow))?|sat(urated)?|[>≥]\D*")
_UNDER = re.compile(r"(?i)bdl|bql|under( ?range)?|[<≤]\D*")


def read_values(table: Table, keys: ReadingsKeys) -> Cells:
    """As written, with each row's unit. A bound that gives no number, such as OVER, has NaN."""
    keep_the_gas(table, keys)
    values, units, bounds = parse_cells(table, "value")
    for row in np.flatnonzero(np.isnan(values) & table.kept).tolist():
        cell = table.cells["value"][row]
        bounds[row] = bool(_OVER.fullmatch(cell)) - bool(_UNDER.fullmatch(cell))
    leave_out_unread(table, "value", np.where(np.isnan(values) & (bounds != 0), 0, values), "value")
    table.leave_out(np.abs(values) > _LARGEST, "no value")
    table.require_rows()
    return Cells(values, units_of_rows(table, units, keys), bounds)


def in_mission_unit(
    table: Table, cells: Cells, mission: Mission, sensor: Array, names: tuple[str, ...]
) -> tuple[Array, str | None]:
    """The values and their unit, which is the file's if the mission has none."""
    keys, values = mission.readings, cells.values.copy()
    units = {unit: rows for unit, rows in cells.units.items() if (rows & table.kept).any()}
    first = standard_unit(next(iter(units), "")) or ""
    wanted = keys.unit or ("ppm" if keys.gas else ALONG_A_PATH.get(first, first))
    if standard_unit(wanted) in ALONG_A_PATH:
        table.warnings.append(
            f"readings.unit is {wanted!r}, so no reading was divided by the length of its path. "
            "To have that done: --set readings.unit=ppm --set 'columns.unit=ppm*m'"
        )
    for unit, rows in units.items():
        if unit and not same_unit(unit, wanted):
            _leave_out_fault_codes(table, cells, rows)
            if (standard := standard_unit(unit) or unit) in ALONG_A_PATH:
                values[rows] /= _path_lengths(table, mission, sensor, names, rows, unit)
            values[rows] *= _factor(table, ALONG_A_PATH.get(standard, standard), wanted, keys)
    _fill_bounds(table, values, cells.bounds, mission, sensor, names)
    _check_background(table, values[table.kept], wanted, keys, first)
    return values, wanted or None


def _factor(table: Table, unit: str, wanted: str, keys: ReadingsKeys) -> float:
    header = table.header("value")
    gas = keys.gas or (header.gas if header.gas in GASES else mission_gas(keys))
    molar_mass = keys.molar_mass or (GASES[gas].molar_mass if gas else None)
    if factor := conversion(unit, wanted, molar_mass, gas):
        return factor
    if not standard_unit(wanted) or standard_unit(wanted) in ALONG_A_PATH:
        cause = f"readings.unit, {wanted!r}, is none that it can be converted to"
    elif gas:
        cause = f"{gas} has no explosive limit"
    else:
        cause = f"converting that to {wanted} takes the gas, as in --set readings.gas=methane"
    raise table.error(f"{header.text!r} is in {unit}, but {cause}")


def _leave_out_fault_codes(table: Table, cells: Cells, rows: Array) -> None:
    """Once converted, 9999 ppb would pass for a plume."""
    coded = np.isin(cells.values, FAULT_CODES) & (cells.bounds == 0) & rows
    if coded.any():
        highest = np.nanmax(cells.values[rows & table.kept & ~coded], initial=0)
        table.leave_out(coded & (cells.values >= CODE_GAP * highest), "an absurd value")


def _path_lengths(
    table: Table, mission: Mission, sensor: Array, names: tuple[str, ...], rows: Array, unit: str
) -> Array:
    paths = {s.name: np.hypot(*np.subtract(xy(s.to), xy(s.at))) for s in mission.sensor if s.to}
    lengths = np.array([paths.get(name) or np.nan for name in names])[sensor]
    if (pathless := np.isnan(lengths) & rows & table.kept).any():
        row = int(pathless.argmax())
        raise table.error(
            f"a reading in {unit} is summed along a laser's path, but {names[sensor[row]]!r} has "
            "no path. Give the mission a [[sensor]] of that name, with the ends `at` and `to`",
            row,
        )
    return lengths[rows]


def _fill_bounds(
    table: Table,
    values: Array,
    bounds: Array,
    mission: Mission,
    sensor: Array,
    names: tuple[str, ...],
) -> None:
    """OVER is past the instrument's saturation or, failing that, all that it did read."""
    lacking, known = np.isnan(values) & table.kept, {k.name: k for k in mission.instruments}
    for number in np.unique(sensor[lacking]).tolist():
        keys, own = known.get(names[number]), sensor == number
        read = values[own & table.kept & ~lacking]
        for side, limit in (1, keys and keys.saturation), (-1, keys and keys.floor):
            extreme = side * (side * read).max() if len(read) else np.nan
            values[lacking & own & (bounds == side)] = limit or extreme
    table.leave_out(np.isnan(values), "no value")
    table.require_rows()


def _check_background(
    table: Table, values: Array, unit: str, keys: ReadingsKeys, written: str
) -> None:
    """Clean air shows a wrong unit or column. `written` is the file's unit, if it states one."""
    header = table.header("value")
    gas = keys.gas or header.gas
    if gas not in GASES:
        return
    facts = GASES[gas]
    if not (to_ppm := conversion(unit, "ppm", keys.molar_mass or facts.molar_mass, gas)):
        return
    low = float(np.quantile(values, 0.1)) * to_ppm
    # Air has only a trace of some gases. Nobody would survey where they never fall below the limit.
    ceiling = _BACKGROUND_FACTOR * facts.background or facts.exposure_limit
    is_too_low = low > 0 and values.max() * to_ppm < facts.background / _BACKGROUND_FACTOR
    if low <= ceiling and not is_too_low:
        return
    stated = f"is in {written}" if written else f"has no unit, and was taken to be in {unit}"
    usual = f"{facts.background:.3g} ppm" if facts.background else "next to none"
    likely = _likely_unit(low, written or unit, facts.background)
    table.warnings.append(
        f"{header.text!r} {stated}. But its low readings are then {low:,.4g} ppm of {gas}, and "
        f"clean air has {usual}. Check the column, and if the unit is another, say so, as in "
        f"{option('unit', likely)}"
    )


def _likely_unit(low: float, taken: str, background: float) -> str:
    """The unit in which low readings, now `low` ppm in the unit `taken`, would be clean air."""
    factors = {unit: conversion(unit, taken, None, None) for unit in _USUAL_UNITS}
    misfits = {
        unit: abs(math.log(low * factor / background))
        for unit, factor in factors.items()
        if factor and background
    }
    return min(misfits, key=misfits.__getitem__, default="ppb")
