"""The pieces of HTML that the pages are made of. Every word in them is escaped."""

from collections.abc import Iterable
from html import escape


def page(name: str, lead: str, cards: Iterable[str], warnings: Iterable[str], *parts: str) -> str:
    """The body of a report: the answer on cards, then the warnings, then its sections."""
    doubts = "".join(f'<p class="warning"><b>Warning:</b> {escape(line)}.</p>' for line in warnings)
    return (
        f'<main class="report"><header><h1>{escape(name)}</h1><p>{escape(lead)}.</p></header>'
        '<noscript><p class="warning">The maps and charts need JavaScript.</p></noscript>'
        f'<section id="answer"><div class="row">{"".join(cards)}</div>{doubts}</section>'
        f"{''.join(parts)}</main>"
    )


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
