"""The report: one self-contained page."""

from html import escape

from steering.loop.result import Result
from steering.report.text import Summary, describe


def report_page(result: Result, summary: Summary) -> str:
    title = f"<title>{escape(result.mission.name)}</title>"
    return f'<!doctype html><meta charset="utf-8">{title}<pre>{escape(describe(summary))}</pre>'
