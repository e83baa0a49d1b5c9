"""One self-contained HTML page about a fit: inline SVG and CSS, no script, no network."""

from lisampi.report.page import render_report

__all__ = ["render_report"]
