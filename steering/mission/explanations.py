"""The errors of the TOML parser and of msgspec, reworded for the author of a mission file."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from msgspec import inspect

from steering.mission.schema import Mission

_WORDS = {
    "Object missing required field": "missing key",
    "`float`": "a number",
    "`float | str`": "a number or text",
    "`float | array`": "a number or a range as [least, most]",
    "`str | array`": "text or a list",
    "`int`": "a whole number",
    "`str`": "text",
    "`bool`": "true or false",
    "`array`": "a list",
    "`object`": "a table",
    "`array | object`": "[x, y] or { lat = …, lon = … }",
    "Expected": "expected",
}
_SYNTAX_HINTS = {
    r"[“”„‘’]": "use straight quotes",
    r'"[^"]*\\': "write a path with / or in 'single quotes'",
    r"=\s*-?\d+,\d+\s*(#|$)": "write decimals with a point",
    r"=\s*(?!true|false)[A-Za-z]": "text needs quotes",
    r"=\s*[\d.]+\s*[A-Za-z°]": "numbers are in SI units, and carry no unit",
}


def explain_syntax(message: str, text: str) -> str:
    if not (found := re.search(r"at line (\d+)", message)):
        return f"not TOML: {message[:200]}"
    line = text.split("\n")[int(found[1]) - 1].strip()[:120]
    hints = [hint for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line)]
    cause = hints[0] if hints else message.partition(" (at ")[0].lower()
    return f"line {found[1]}: {cause}: {line!r}"


def explain_validation(message: str, tables: dict[str, Any]) -> str:
    cause, _, place = message.partition(" - at `$")
    place = place.strip("`.")
    expected, value = _follow(re.findall(r"\w+", place), tables)
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        key = f"{place}.{unknown[1]}".lstrip(".")
        return f"unknown key `{key}`; {_suggest_key(unknown[1], expected)}"
    choices = [c for t in expected if isinstance(t, inspect.LiteralType) for c in t.values]
    if choices and cause.startswith(("Invalid enum", "Expected `str", "Expected `float | str")):
        number = ["a number"] if any(isinstance(t, inspect.FloatType) for t in expected) else []
        cause = "expected " + " or ".join([*number, *(f'"{choice}"' for choice in choices)])
    cause = cause.replace(" | null", "")
    for term, words in _WORDS.items():
        cause = cause.replace(term, words)
    if cause.startswith("expected") and not isinstance(value, dict):
        cause = f"{cause.partition(', got')[0]}, got {repr(value)[:60]}"
    return f"{place}: {cause}" if place else cause


def _follow(names: list[str], value: Any) -> tuple[list[Any], Any]:
    """The types allowed at a place in the file, and the value that stands there."""
    types: list[Any] = [inspect.type_info(Mission)]
    for name in names:
        if isinstance(value, list):
            value = value[int(name)]
            types = [t.item_type for t in types if hasattr(t, "item_type")]
        else:
            value = value.get(name)
            types = [field.type for field in _fields(types) if field.encode_name == name]
        types = [member for t in types for member in getattr(t, "types", [t])]
    return types, value


def _suggest_key(key: str, types: list[Any]) -> str:
    known = [field.encode_name for field in _fields(types)]
    if close := get_close_matches(key.lower(), known, 1):
        return f"did you mean `{close[0]}`?"
    for section in _fields([inspect.type_info(Mission)]):
        if key in (field.encode_name for field in _fields([section.type])):
            return f"did you mean `{section.name}.{key}`?"
    return f"the keys here are {', '.join(name for name in known if name != 'origin')}"


def _fields(types: Iterable[Any]) -> list[Any]:
    return [field for t in types if isinstance(t, inspect.StructType) for field in t.fields]
