"""Panels drawn in the house style: as one Matplotlib figure, or one small PNG each."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from spatialreg.errors import check_choice
from spatialreg.report.content import Panel
from spatialreg.report.drawing import COLOURS, GREY, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INCHES = (4.4, 3.3)
_INK = "#1F2933"
_STYLE: dict[str, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": _INK,
    "font.size": 10,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "axes.edgecolor": GREY,
    "axes.labelcolor": _INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "grid.color": "#E8EBEE",
    "grid.linewidth": 0.7,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": _INK,
    "ytick.labelcolor": _INK,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "legend.edgecolor": "#C9CDD2",
    "legend.fontsize": 9,
    "lines.linewidth": 1.6,
    "savefig.bbox": None,
}


def _styled() -> AbstractContextManager[None]:
    import matplotlib
    from matplotlib.rcsetup import cycler

    style: Any = {**_STYLE, "axes.prop_cycle": cycler(color=COLOURS)}
    return matplotlib.rc_context(style)


def _keep_text_plain(figure: Figure) -> None:
    """Make labels that never need mathtext, now and not when the style has been left."""
    from matplotlib.text import Text
    from matplotlib.ticker import FuncFormatter, LogFormatter, NullFormatter

    plain = FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−"))
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            if isinstance(axis.get_major_formatter(), LogFormatter):
                axis.set_major_formatter(plain)
            if isinstance(axis.get_minor_formatter(), LogFormatter):
                low, high = sorted(axis.get_view_interval())
                axis.set_minor_formatter(plain if 0 < high < 10 * low else NullFormatter())
            axis.get_majorticklabels()
    for text in figure.findobj(Text):
        text.set_parse_math(False)


def figure_of(panels: Sequence[Panel]) -> Figure:
    """Draw panels side by side in a new pyplot figure."""
    from matplotlib import pyplot

    across = 2 if len(panels) == 4 else min(3, len(panels))
    down = math.ceil(len(panels) / across)
    with _styled():
        size = (_INCHES[0] * across, (_INCHES[1] + 0.3) * down)
        figure = pyplot.figure(figsize=size, layout="constrained")
        for position, panel in enumerate(panels, start=1):
            ax = figure.add_subplot(down, across, position)
            panel.draw(ax)
            ax.set_title(short(panel.title, 48))
        _keep_text_plain(figure)
    return figure


def chosen_figure(panels: Sequence[Panel], kind: str | None) -> Figure:
    """Draw all the panels, or those of the kind that a user named."""
    if kind is not None:
        check_choice("kind", kind, list(dict.fromkeys(panel.kind for panel in panels)))
    return figure_of([panel for panel in panels if kind in (None, panel.kind)])


def png_of(panel: Panel, dpi: int) -> tuple[bytes, int, int]:
    """Draw one panel as a PNG of 256 colours, and give its width and height too."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    with _styled(), warnings.catch_warnings():
        # The page repeats the title as text, so a script that the font lacks is still read.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=_INCHES, dpi=dpi, layout="constrained")
        canvas = FigureCanvasAgg(figure)
        panel.draw(figure.add_subplot())
        _keep_text_plain(figure)
        pixels, size = canvas.print_to_buffer()
    image = Image.frombytes("RGBA", size, pixels).convert("RGB")
    file = io.BytesIO()
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(file, "PNG")
    return file.getvalue(), image.width, image.height
