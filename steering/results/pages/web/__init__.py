"""The style sheet and scripts of the pages, and the one HTML document that holds them."""

import base64
import hashlib
from html import escape
from importlib.resources import files
from typing import Any, Literal

import msgspec

Page = Literal["report", "live", "design"]

# Scripts are joined in this order, and each uses only those before it.
_SHARED = ("dom", "viewport", "marks", "legend", "map", "plot", "charts")
_SCRIPTS = {"report": (*_SHARED, "report"), "live": (*_SHARED, "panels", "feed", "live")}
_SCRIPTS["design"] = (*_SHARED, "design")


def document(title: str, body: str, page: Page, data: dict[str, Any]) -> str:
    """A whole page that needs no other file. Its scripts find `data` in the element #data."""
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy(page)}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<title>{escape(title)}</title><link rel="icon" href="data:,">\n'
        f"<style>{_style(page)}</style></head>\n<body>{body}\n"
        f'<script id="data" type="application/json">{_embedded(data)}</script>\n'
        f"<script>{_script(page)}</script></body></html>\n"
    )


def policy(page: Page) -> str:
    """Only the page's own script and style may run, and only the live map may call its server."""
    calls = "'self'" if page == "live" else "'none'"
    return (
        f"default-src 'none'; script-src {_digest(_script(page))}; "
        f"style-src {_digest(_style(page))}; img-src data:; connect-src {calls}; "
        "base-uri 'none'; form-action 'none'"
    )


def read(name: str) -> str:
    return files(__name__).joinpath(name).read_text(encoding="utf-8")


def to_json(data: Any) -> bytes:
    """Strict JSON: a number that is not finite becomes null."""
    return msgspec.json.encode(data, enc_hook=lambda array: array.tolist())


def _script(page: Page) -> str:
    return "\n".join(['"use strict";', *(read(f"{name}.js") for name in _SCRIPTS[page])])


def _style(page: Page) -> str:
    return read("figures.css") + read("live.css" if page == "live" else "report.css")


def _embedded(data: dict[str, Any]) -> str:
    """With no "<" in it, no name can end the element."""
    return to_json(data).decode().replace("<", "\\u003c")


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
