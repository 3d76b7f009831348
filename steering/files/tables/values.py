"""The column of gas readings: which one it is, and what it holds in the mission's unit."""

import re
from collections import Counter

import numpy as np

from steering._types import Array
from steering.files.tables.cells import MAX_UNITS, Cells, leave_out_unread, parse_cells
from steering.files.tables.headers import Header, gas_named, squeeze, variant
from steering.files.tables.table import Table, listed, option
from steering.mission.gases import GASES
from steering.mission.keys import xy
from steering.mission.schema import Mission, ReadingsKeys
from steering.mission.units import ALONG_A_PATH, LEL, conversion, standard_unit
from steering.sensors.batch import CODE_GAP, FAULT_CODES

_LARGEST = 1e30  # loggers write the largest float for a missing value
_BACKGROUND_FACTOR = 100.0  # from clean air, to doubt a unit: ppb and ppm differ by 1000
_SPARE = "spare value "  # the role of a column that stands in if the best one never changes
_MIN_CONSTANT_ROWS = 20  # by judgement, fewer may well be all the same
# In a column `unit`, these are units of a signal, and not the names of devices.
_RAW_UNIT = re.compile(r"/|^[muµ]V$|^V$|^mA$|^(?i:counts?|volts?|a\.?u\.?)$")
_KNOWN = "ppm, ppb, vol%, %LEL, mg/m3, ug/m3 or ppm*m"
_OVER = re.compile(r"(?i)o\.?l\.?|ovr|over( ?(range|load|flow))?|sat(urated)?|[>≥]\D*")
_UNDER = re.compile(r"(?i)bdl|bql|under( ?range)?|[<≤]\D*")


def value_columns(table: Table, keys: ReadingsKeys) -> dict[str, int | None]:
    """The readings, and any columns that give each row's gas and unit."""
    columns = {"unit": table.find_named(("unit", "units", "einheit"))}
    columns["gas"] = table.find_named(("species", "compound", "analyte", "pollutant", "parameter"))
    if table.keys.value is not None:
        return columns | {"value": table.find("value")}
    fits = table.fits("value")
    if table.find_named(("value", "reading", "concentration")) is not None:
        columns["gas"] = table.find_named(("gas",)) if columns["gas"] is None else columns["gas"]
        fits = [i for i in fits if i != columns["gas"]]
    if not fits:
        raise table.missing("the gas readings", "value")
    if gas := _gas(keys):
        own, unnamed = ([i for i in fits if table.headers[i].gas == g] for g in (gas, None))
        if keys.gas and not (own or unnamed):
            raise table.missing(f"{gas}, which is readings.gas", "value")
        fits, spares = _variants(table, own or unnamed or fits, keys)
        columns |= {f"{_SPARE}{number}": column for number, column in enumerate(spares)}
    return columns | {"value": table.only("value", fits)}


def read_values(table: Table, keys: ReadingsKeys) -> Cells:
    """As written, with each row's unit. A bound that gives no number, such as OVER, has NaN."""
    _leave_out_other_gases(table, keys)
    _skip_constant_columns(table)
    if keys.gas and (header := table.header("value")).gas not in (None, keys.gas):
        table.warnings.append(f"{header.text!r} was taken to hold {keys.gas}, as readings.gas says")
    values, units, bounds = parse_cells(table, "value")
    for row in np.flatnonzero(np.isnan(values) & table.kept).tolist():
        cell = table.cells["value"][row]
        bounds[row] = bool(_OVER.fullmatch(cell)) - bool(_UNDER.fullmatch(cell))
    leave_out_unread(table, "value", np.where(np.isnan(values) & (bounds != 0), 0, values), "value")
    table.leave_out(np.abs(values) > _LARGEST, "no value")
    table.require_rows()
    return Cells(values, _units(table, units, keys), bounds)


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
        if unit and not _same_unit(unit, wanted):
            _leave_out_fault_codes(table, cells, rows)
            if (standard := standard_unit(unit) or unit) in ALONG_A_PATH:
                values[rows] /= _path_lengths(table, mission, sensor, names, rows, unit)
            values[rows] *= _factor(table, ALONG_A_PATH.get(standard, standard), wanted, keys)
    _fill_bounds(table, values, cells.bounds, mission, sensor, names)
    if "" in units:
        _check_background(table, values[table.kept], wanted, keys)
    return values, wanted or None


def _gas(keys: ReadingsKeys) -> str | None:
    """The mission's gas, which it may give by name or by molar mass."""
    known = (name for name, gas in GASES.items() if gas.molar_mass == keys.molar_mass)
    return keys.gas or next(known, None)


def _variants(table: Table, fits: list[int], keys: ReadingsKeys) -> tuple[list[int], list[int]]:
    """The best of CH4 and CH4_dry, and the others in order. CH4_north and CH4_south tie."""

    def rank(header: Header) -> tuple[int, bool, bool]:
        needs_converting = not _same_unit(header.unit, keys.unit or "ppm")
        return variant(header)[1], needs_converting, standard_unit(header.unit) in (None, LEL)

    if len({variant(table.headers[i])[0] for i in fits}) > 1:
        return fits, []
    fits = sorted(fits, key=lambda i: rank(table.headers[i]))
    best = [i for i in fits if rank(table.headers[i]) == rank(table.headers[fits[0]])]
    return best, fits[len(best) :]


def _skip_constant_columns(table: Table) -> None:
    """An analyser that does not measure water still writes CH4_dry, as a column of zeros."""
    spares = [role for role in table.chosen if role.startswith(_SPARE)]
    for role in ("value", *spares):
        cells = table.cells[role][table.kept]
        if (cells != cells[:1]).any():
            table.cells["value"], table.chosen["value"] = table.cells[role], table.chosen[role]
            break
    else:
        if table.kept.sum() >= _MIN_CONSTANT_ROWS:
            table.warnings.append(
                f"{table.header('value').text!r} is the same in every row, as if nothing was "
                "measured. If another column has the readings: --set columns.value=NAME"
            )
    table.forget(*spares)


def _leave_out_other_gases(table: Table, keys: ReadingsKeys) -> None:
    """In a table with a row for each gas."""
    if "gas" not in table.cells:
        return
    cells = table.cells["gas"]
    words = filter(re.compile(r"[^\W\d]").match, set(cells[table.kept].tolist()))
    if not (kinds := {cell: gas_named(cell) or cell for cell in words}):
        table.forget("gas")  # Picarro's `species` is a number, for the line that it last scanned
    elif (gas := _gas(keys)) and (gas in kinds.values() or any(map(gas_named, kinds))):
        others = [cell for cell, kind in kinds.items() if kind != gas]
        table.leave_out(np.isin(cells, others), "another gas")
    elif len(set(kinds.values())) > 1:
        raise table.error(
            f"{table.header('gas').text!r} holds {listed(sorted(kinds)[:5])}. "
            "Say which is the gas, as in --set readings.gas=methane"
        )


def _units(table: Table, own: dict[str, Array], keys: ReadingsKeys) -> dict[str, Array]:
    """A cell's own unit comes first, then columns.unit, a column of units, and the header."""
    usual, units = table.keys.unit or table.header("value").unit, dict(own)
    unitless = not (table.keys.unit or keys.unit or keys.gas)  # there is nothing to convert to
    if unitless and table.keys.value and not standard_unit(usual):
        usual = ""  # a label, in a header that the user chose
    bare = units.pop("", np.zeros(len(table.kept), bool))
    if "unit" in table.cells and not table.keys.unit:
        written = Counter(table.cells["unit"][table.kept].tolist())
        del written[""]
        devices = len(written) > 1 and not any(map(_RAW_UNIT.search, written))
        if not (usual or devices) or any(map(standard_unit, written)):  # or else it names a device
            for unit, _ in written.most_common(MAX_UNITS):
                rows = bare & (table.cells["unit"] == unit)
                units[unit], bare = units.get(unit, False) | rows, bare & ~rows
            table.leave_out(bare & (table.cells["unit"] != ""), "an unknown unit")
    for unit, rows in list(units.items()):
        stray = not (standard_unit(unit) or _same_unit(unit, keys.unit))
        if stray and (rows & table.kept).sum() < table.kept.sum() / 2:
            table.leave_out(units.pop(unit), "an unknown unit")
    usual = usual or (next(iter(units)) if len(units) == 1 else "")
    units[usual] = units.get(usual, False) | bare
    if unitless and len(units) == 1 and not (standard_unit(usual) or usual in own):
        return {"": units[usual]}  # such as a.u., for the whole column
    for unit, rows in units.items():
        known = not unit or standard_unit(unit) or _same_unit(unit, keys.unit)
        if not known and (rows & table.kept).any():
            raise table.error(
                f"the unit {unit[:30]!r} of {table.header('value').text!r} is not known. If it is "
                f"{_KNOWN}, say which, as in --set columns.unit=ppm. To use the numbers as they "
                "are, with no rate in g/s, make it readings.unit and give no readings.gas"
            )
    return dict(sorted(units.items(), key=lambda item: -item[1].sum()))


def _same_unit(unit: str, other: str | None) -> bool:
    if standard := standard_unit(unit):
        return standard == standard_unit(other or "")
    return bool(other) and (squeeze(unit) or unit) == (squeeze(other or "") or other)


def _factor(table: Table, unit: str, wanted: str, keys: ReadingsKeys) -> float:
    header = table.header("value")
    gas = keys.gas or (header.gas if header.gas in GASES else _gas(keys))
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


def _check_background(table: Table, values: Array, unit: str, keys: ReadingsKeys) -> None:
    """Clean air tells ppm from ppb where the file does not."""
    if not (keys.gas and (factor := conversion("ppm", unit, keys.molar_mass, keys.gas))):
        return
    usual, low = GASES[keys.gas].background * factor, float(np.quantile(values, 0.1))
    too_low = 0 < low <= values.max() < usual / _BACKGROUND_FACTOR
    if usual and (too_low or low > _BACKGROUND_FACTOR * usual):
        table.warnings.append(
            f"the file gives no unit, and was taken to be in {unit}. But its low readings are "
            f"{low:.3g}, and clean air has {usual:.3g} {unit} of {keys.gas}. If it is in another "
            f"unit, say so, as in {option('unit', 'ppb')}"
        )
