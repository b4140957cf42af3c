"""The pieces of a page. Whatever comes from a table is escaped here, and nowhere else."""

import base64
import io
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

from survneighbors.errors import import_extra

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 52rem; margin: 2rem auto;
  padding: 0 1rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .25rem 1.2rem .25rem 0;
  border-bottom: 1px solid #eee; overflow-wrap: break-word; max-width: 36rem }
td:nth-child(3):not(:last-child) { white-space: nowrap }
img { max-width: 100% }
"""


def page(title: str, parts: Iterable[str]) -> str:
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f"{tag('title', title)}<style>{_STYLE}</style>"
    )
    body = "\n".join([tag("h1", title), *parts])
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n'


def tag(name: str, text: Any) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    lines = ["".join(tag("th", name) for name in header)]
    lines += ["".join(tag("td", cell) for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines if line) + "</table>"


def picture(
    draw: Callable[..., Any], description: str, size: tuple[float, float] = (6.8, 4.2)
) -> str:
    """As SVG in an image, where the browser sets the text in any script, and runs nothing."""
    figure = import_extra("matplotlib.figure", "plot").Figure(size, layout="constrained")
    draw(ax=figure.subplots())
    with import_extra("matplotlib", "plot").rc_context(
        {"svg.fonttype": "none", "svg.hashsalt": ""}
    ):
        figure.savefig(content := io.BytesIO(), format="svg", metadata={"Date": None})
    # XML has no way to write control characters.
    drawing = content.getvalue().translate(None, bytes({*range(32)} - {9, 10, 13}))
    source = f"data:image/svg+xml;base64,{base64.b64encode(drawing).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'
