"""Which column holds the readings of the mission's gas, and which rows are of that gas."""

import re

import numpy as np

from steering.files.tables.headers import DRY, Header, gas_named, is_generic, same_unit, variant
from steering.files.tables.stated_units import unit_column
from steering.files.tables.table import Table, listed, option
from steering.mission.gases import GASES
from steering.mission.schema import ReadingsKeys
from steering.mission.units import LEL, standard_unit

_SPARE = "spare value "  # the role of a column that stands in if the best one never changes
_MIN_CONSTANT_ROWS = 20  # by judgement, fewer may well be all the same


def value_columns(table: Table, keys: ReadingsKeys) -> dict[str, int | None]:
    """The readings, and any columns that give each row's gas and unit."""
    gases = table.find_named(("species", "compound", "analyte", "pollutant", "parameter"))
    spares: list[int] = []
    value = table.find("value") if table.keys.value else None
    if value is None:
        if gases is None and table.find_named(("value", "reading", "concentration")) is not None:
            gases = table.find_named(("gas",))
        candidates = [i for i in table.fits("value", only_best=False) if i != gases]
        value, *spares = _choose(table, candidates, keys)
    columns = {"unit": unit_column(table, value), "gas": gases}
    columns |= {f"{_SPARE}{number}": column for number, column in enumerate(spares)}
    return columns | {"value": value}


def keep_the_gas(table: Table, keys: ReadingsKeys) -> None:
    """Once the cells are loaded, leave out other gases' rows, and pass over a dead column."""
    _leave_out_other_gases(table, keys)
    _skip_constant_columns(table)
    header = table.header("value")
    if not keys.gas or header.gas == keys.gas:
        return
    if header.gas or not (table.keys.value or "gas" in table.chosen or is_generic(header)):
        table.warnings.append(f"{header.text!r} was taken to hold {keys.gas}, as readings.gas says")


def mission_gas(keys: ReadingsKeys) -> str | None:
    """The mission's gas, which it may give by name or by molar mass."""
    known = (name for name, gas in GASES.items() if gas.molar_mass == keys.molar_mass)
    return keys.gas or next(known, None)


def _choose(table: Table, candidates: list[int], keys: ReadingsKeys) -> list[int]:
    """The column of the mission's gas, and after it those that could stand in for it."""
    if not candidates:
        raise table.missing("the gas readings", "value")
    headers = table.headers
    gas = mission_gas(keys)
    own = [i for i in candidates if gas and headers[i].gas == gas]
    unnamed = [i for i in candidates if gas and headers[i].gas is None]
    if keys.gas and not (own or unnamed):
        raise table.missing(f"{gas}, which is readings.gas", "value")
    candidates = own or unnamed or candidates
    best = min(headers[i].rank for i in candidates)
    candidates = [i for i in candidates if headers[i].rank == best]
    if len(candidates) == 1:
        return candidates
    gases = {headers[i].gas for i in candidates}
    is_one_gas = gases != {None} and len(gases) == 1 and (own or not gas)
    if not (is_one_gas or (gas and _are_variants(table, candidates))):
        raise _could_be_other_gases(table, candidates, gas)
    if not _are_variants(table, candidates):
        candidates = _with_a_dry_variant(table, candidates)
    ranks = {i: _rank(headers[i], keys) for i in candidates}
    candidates.sort(key=ranks.__getitem__)
    if _are_variants(table, candidates):
        table.only("value", [i for i in candidates if ranks[i] == ranks[candidates[0]]])
    else:
        table.only("value", candidates)
    return candidates


def _could_be_other_gases(table: Table, candidates: list[int], gas: str | None) -> Exception:
    """No column is offered to paste here, since a guess would be taken for the mission's gas."""
    headers = [table.headers[i] for i in candidates]
    advice = f"Name the one that holds {gas or 'the gas'}: {option('value', 'NAME')}"
    if not gas and (known := sorted({h.gas for h in headers if h.gas in GASES}, key=str)):
        advice += f", or name the gas ({', '.join(map(str, known))}): --set readings.gas=NAME"
    names = listed(header.text for header in headers)
    return table.error(f"more than one column could be the gas: {names}. {advice}")


def _are_variants(table: Table, columns: list[int]) -> bool:
    """CH4 and CH4_dry are variants of one measurement. CH4_north and CH4_south are not."""
    return len({variant(table.headers[i])[0] for i in columns}) == 1


def _with_a_dry_variant(table: Table, columns: list[int]) -> list[int]:
    """An analyser corrects its result for water, but not the diagnostics that it logs beside it.

    If that singles out one measurement, its columns are returned, and otherwise all.
    """
    variants = {i: variant(table.headers[i]) for i in columns}
    corrected = {measurement for measurement, rank in variants.values() if rank == DRY}
    if len(corrected) != 1:
        return columns
    chosen = [i for i in columns if variants[i][0] in corrected]
    others = listed(table.headers[i].text for i in columns if i not in chosen)
    table.warnings.append(
        f"the gas was not taken from {others}. If it should be: {option('value', 'NAME')}"
    )
    return chosen


def _rank(header: Header, keys: ReadingsKeys) -> tuple[int, bool, bool]:
    """Among the columns of one gas, lower is better."""
    needs_converting = not same_unit(header.unit, keys.unit or "ppm")
    return variant(header)[1], needs_converting, standard_unit(header.unit) in (None, LEL)


def _skip_constant_columns(table: Table) -> None:
    """An analyser that does not measure water still writes CH4_dry, as a column of zeros."""
    spares = [role for role in table.chosen if role.startswith(_SPARE)]
    for role in ("value", *spares):
        cells = table.cells[role][table.kept]
        if (cells != cells[:1]).any():
            table.cells["value"] = table.cells[role]
            table.chosen["value"] = table.chosen[role]
            break
    else:
        if table.kept.sum() >= _MIN_CONSTANT_ROWS:
            table.warnings.append(
                f"{table.header('value').text!r} is the same in every row, as if nothing was "
                "measured. If another column has the readings: --set columns.value=NAME"
            )
    table.forget(*spares)


def _leave_out_other_gases(table: Table, keys: ReadingsKeys) -> None:
    """This is for a table with a row for each gas."""
    if "gas" not in table.cells:
        return
    cells = table.cells["gas"]
    words = filter(re.compile(r"[^\W\d]").match, set(cells[table.kept].tolist()))
    kinds = {cell: gas_named(cell) or cell for cell in words}
    gas = mission_gas(keys)
    if not kinds:
        table.forget("gas")  # Picarro's `species` is a number, for the line that it last scanned
    elif gas and (gas in kinds.values() or any(map(gas_named, kinds))):
        others = [cell for cell, kind in kinds.items() if kind != gas]
        table.leave_out(np.isin(cells, others), "another gas")
    elif len(set(kinds.values())) > 1:
        raise table.error(
            f"{table.header('gas').text!r} holds {listed(sorted(kinds)[:5])}. "
            "Say which is the gas: --set readings.gas=NAME"
        )
