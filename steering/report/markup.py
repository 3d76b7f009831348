"""The pieces of HTML that the pages are made of. Every word in them is escaped."""

from collections.abc import Iterable
from html import escape


def card(tone: str, lines: Iterable[tuple[str, str]]) -> str:
    shown = "".join(f'<p class="{role}">{escape(words)}</p>' for role, words in lines)
    return f'<div class="verdict {tone}">{shown}</div>'


def table(lines: Iterable[tuple[str, str]]) -> str:
    rows = (f"<tr><th>{escape(label)}</th><td>{escape(line)}</td></tr>" for label, line in lines)
    return f'<div class="facts"><table>{"".join(rows)}</table></div>'


def section(title: str, parts: Iterable[str], lead: str = "") -> str:
    return (
        f'<section><h2>{escape(title)}</h2>{lead}<div class="row">{"".join(parts)}</div></section>'
    )


def figure(name: str, title: str, note: str) -> str:
    caption = f"<figcaption><b>{escape(title)}</b> <span>{escape(note)}</span></figcaption>"
    return f'<figure id="{name}">{caption}</figure>'
