"""A report's pictures as images for a page. No window is opened, and pyplot's figures are left alone."""

import base64
import io
from collections.abc import Iterator

from tdsl.algebra.errors import TdslError
from tdsl.output.optional import require
from tdsl.output.plot.figure import HEIGHT, WIDTH, draw
from tdsl.output.plot.gallery import Gallery
from tdsl.output.plot.panels import LoopPanel, Panel


def pictures(gallery: Gallery) -> Iterator[tuple[str, str | TdslError]]:
    """Each title, with an address that holds the image, or with why there is none. A Nyquist chart is always there."""
    panels = gallery.every()[0]
    if not any(isinstance(panel, LoopPanel) and panel.chart == "nyquist" for panel in panels):
        panels += gallery.charts("nyquist")
    for panel in panels:
        try:
            yield panel.title, _image(panel, gallery)
        except TdslError as error:
            yield panel.title, error


def _image(panel: Panel, gallery: Gallery) -> str:
    """As an image, an SVG runs nothing, and its names cannot clash with another's."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=(WIDTH, HEIGHT))
    draw(figure.add_axes((0.15, 0.14, 0.8, 0.76)), panel, gallery)
    content = io.BytesIO()
    with require("matplotlib", "plot").rc_context({"svg.hashsalt": "tdsl"}):  # or no two pages are the same
        box = figure.get_tightbbox().padded(0.05)
        box = box.union([box, figure.bbox_inches])
        figure.savefig(content, format="svg", bbox_inches=box, metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(content.getvalue()).decode()}"
