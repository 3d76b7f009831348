"""The unit of the gas readings, from wherever a file states it.

A cell's own unit counts first. Then come `columns.unit`, a column of units, the header with its row
of units, and last the remarks above the table.
"""

import re
from collections import Counter

import numpy as np

from steering._types import Array
from steering.files.tables.cells import MAX_UNITS
from steering.files.tables.headers import Header, gas_named, same_unit
from steering.files.tables.roles import squeeze, words
from steering.files.tables.table import Table, listed, option
from steering.mission.schema import ReadingsKeys
from steering.mission.units import standard_unit

_UNIT_WORDS = {"unit", "units", "einheit", "unite", "unidad"}
# In a column `unit`, these are units of a signal, and not the names of devices.
_RAW_UNIT = re.compile(r"/|^[muµ]V$|^V$|^mA$|^(?i:counts?|volts?|a\.?u\.?)$")
_KNOWN = "ppm, ppb, vol%, %LEL, mg/m3, ug/m3 or ppm*m"
_TOKEN = re.compile(r"""[^\s=:,;|"'()\[\]#]+""")
_LONGEST_UNIT = 3  # tokens, as in "ppm x m"


def unit_column(table: Table, value: int) -> int | None:
    """The column that gives each row's unit of the column `value`, and not of another gas."""
    headers = table.headers
    own = headers[value]
    for i, header in enumerate(headers):  # as in CH4_unit
        rest = [word for word in words(header.text) if word not in _UNIT_WORDS]
        is_about_it = "".join(rest) == own.name or (own.gas and header.gas == own.gas)
        if is_about_it and len(rest) < len(words(header.text)):
            return i
    # A spreadsheet or pandas numbers the repeated headers: Unit, Unit.1, Unit.2.
    columns = [i for i, h in enumerate(headers) if h.name.rstrip("0123456789") in _UNIT_WORDS]
    others = [i for i, h in enumerate(headers) if h.gas and h.gas != own.gas and i != value]
    if len(columns) == 1:
        [column] = columns
        is_anothers = column - 1 in others and (column < value or bool(own.unit))
        return None if is_anothers else column
    gases = {value, *others}
    leads = sum(i + 1 in gases for i in columns) > sum(i - 1 in gases for i in columns)
    beside = [i for i in columns if (i < value) == leads]
    nearest = min(beside, key=lambda i: abs(i - value), default=None)
    if nearest is None or any(min(nearest, value) < i < max(nearest, value) for i in others):
        return None
    return nearest


def units_of_rows(table: Table, own: dict[str, Array], keys: ReadingsKeys) -> dict[str, Array]:
    """The rows of each unit, the commonest first. Rows whose unit is not stated are under "".

    `own` has the same form, for the units that are written in the cells themselves.
    """
    units = dict(own)
    bare = units.pop("", np.zeros(len(table.kept), bool))
    usual = table.keys.unit or table.header("value").unit
    unitless = not (table.keys.unit or keys.unit or keys.gas)  # there is nothing to convert to
    if unitless and table.keys.value and not standard_unit(usual):
        usual = ""  # a label, in a header that the user chose
    if "unit" in table.cells and not table.keys.unit:
        bare = _split_by_column(table, units, bare, usual)
    for unit, rows in list(units.items()):
        is_stray = not (standard_unit(unit) or same_unit(unit, keys.unit))
        if is_stray and (rows & table.kept).sum() < table.kept.sum() / 2:
            table.leave_out(units.pop(unit), "an unknown unit")
    if not usual and len(units) == 1:
        [usual] = units
    elif not usual and (bare & table.kept).any():
        usual = _unit_in_remarks(table)
    units[usual] = units.get(usual, False) | bare
    if unitless and len(units) == 1 and not (standard_unit(usual) or usual in own):
        return {"": units[usual]}  # such as a.u., for the whole column
    _check_known(table, units, keys)
    return dict(sorted(units.items(), key=lambda item: -item[1].sum()))


def _split_by_column(table: Table, units: dict[str, Array], bare: Array, usual: str) -> Array:
    """Add the `bare` rows to `units` by their column of units. Returns those that are left."""
    written = Counter(table.cells["unit"][table.kept].tolist())
    del written[""]
    are_devices = len(written) > 1 and not any(map(_RAW_UNIT.search, written))
    if (usual or are_devices) and not any(map(standard_unit, written)):
        return bare
    for unit, _ in written.most_common(MAX_UNITS):
        rows = bare & (table.cells["unit"] == unit)
        units[unit] = units.get(unit, False) | rows
        bare = bare & ~rows
    table.leave_out(bare & (table.cells["unit"] != ""), "an unknown unit")
    return bare


def _check_known(table: Table, units: dict[str, Array], keys: ReadingsKeys) -> None:
    for unit, rows in units.items():
        is_known = not unit or standard_unit(unit) or same_unit(unit, keys.unit)
        if not is_known and (rows & table.kept).any():
            raise table.error(
                f"the unit {unit[:30]!r} of {table.header('value').text!r} is not known. If it is "
                f"{_KNOWN}, say which, as in --set columns.unit=ppm. To use the numbers as they "
                "are, with no rate in g/s, make it readings.unit and give no readings.gas"
            )


def _unit_in_remarks(table: Table) -> str:
    """The unit that a line such as `#Unit = ppb` or `CH4 in ppb, CO2 in ppm` states, if any."""
    header = table.header("value")
    about_it: dict[str, str] = {}  # the remark that states each unit
    general: dict[str, str] = {}
    for remark in _remarks(table):
        for unit in _units_in(remark):
            if _is_about(remark, header):
                about_it[unit] = remark
            elif not gas_named(remark):
                general[unit] = remark
    stated = about_it or general
    if len(stated) > 1:
        raise table.error(
            f"the text above the table names the units {listed(stated)}. "
            f"Say which is that of {header.text!r}: {option('unit', 'NAME')}"
        )
    for unit, remark in stated.items():
        if not about_it and _UNIT_WORDS.isdisjoint(words(remark)):
            table.warnings.append(
                f"{header.text!r} was taken to be in {unit}, from {remark.strip()[:60]!r}. "
                f"If it is not: {option('unit', 'NAME')}"
            )
    return next(iter(stated), "")


def _remarks(table: Table) -> list[str]:
    """The lines above the table. One that names several units is cut into its clauses."""
    lines = [line[:500] for line in table.layout.remarks]
    return [
        clause
        for line in lines
        for clause in (re.split(r"[,;|]| and ", line) if len(_units_in(line)) > 1 else [line])
    ]


def _is_about(remark: str, header: Header) -> bool:
    if header.gas:
        return header.gas in map(gas_named, (remark, *words(remark)))
    return squeeze(header.text) in words(remark)


def _units_in(remark: str) -> list[str]:
    """The units that stand without a number. In `alarm at 10 ppm`, the unit is the alarm's."""
    tokens = _TOKEN.findall(remark)
    found = []
    start = 0
    while start < len(tokens):
        runs = (tokens[start : start + length] for length in range(_LONGEST_UNIT, 0, -1))
        run = next((run for run in runs if standard_unit(" ".join(run))), [])
        follows_a_number = start and re.fullmatch(r"[-+<>±~]?[\d.–-]+", tokens[start - 1])
        text = " ".join(run)
        if run and not follows_a_number and text.lower() != "lel":  # that alone names a sensor
            found.append(standard_unit(text) or "")
        start += len(run) or 1
    return found
