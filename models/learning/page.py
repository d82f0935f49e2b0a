"""A report as one HTML file that needs nothing else. Whatever is put in it stays text."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from userfiles.text import write_file

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; }
body { max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin: 2rem 0 .5rem; border-bottom: 1px solid #d5dae1 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .5rem 0 1rem }
th, td { padding: .2rem .8rem; border-bottom: 1px solid #e6e9ee; text-align: right }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
img { max-width: 100% }
"""


def plain(text: str) -> str:
    """A user's name for a plot, where a dollar sign would begin a formula."""
    return text.replace("$", r"\$")


class Report:
    def __init__(self, title: str) -> None:
        self._parts = [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>",
        ]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def table(self, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        def line(tag: str, cells: Sequence[object]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

        self._parts += ["<table>", line("th", columns), *(line("td", row) for row in rows), "</table>"]

    def figure(self, figure: Figure, description: str) -> None:
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=110)
        data = base64.b64encode(image.getvalue()).decode()
        self._parts.append(f'<p><img alt="{escape(description)}" src="data:image/png;base64,{data}"></p>')

    def write(self, path: Path) -> None:
        write_file(path, "\n".join(self._parts) + "\n</html>\n")
