"""The look of the page's plots, and their conversion to inline SVG."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

BLUE, ORANGE, GREY, INK = "#2563a8", "#d9730d", "#aab3bf", "#1c2530"

_SIZE = (5.0, 3.1)  # inches
_LONGEST_LABEL = 22
STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "localsus",  # one result gives one page
    "text.parse_math": False,  # a `$` in a name is a `$`
    "font.size": 9.5,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "grid.color": "#e9edf2",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
}


def rendered(figure: Callable[[], Figure], **options: Any) -> bytes:
    """The figure is made in the house style, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in a user's name for an input
        figure().savefig(output := io.BytesIO(), **options)
    return output.getvalue()


def one_plot(draw: Callable[..., None], data: Sequence[object], size: tuple[float, float]) -> Figure:
    figure = Figure(figsize=size, layout="constrained")
    draw(figure.add_subplot(), *data)
    return figure


def png(figure: Callable[[], Figure]) -> bytes:
    return rendered(figure, format="png", dpi=130, bbox_inches="tight", metadata={"Software": None})


def svg(
    draw: Callable[..., None], *data: object, bars: int | None = None, size: tuple[float, float] = _SIZE
) -> str:
    """Call `draw(axes, *data)` on a new figure. One with few `bars` is made lower."""
    size = size if bars is None else (size[0], min(size[1], 0.9 + 0.32 * bars))
    blanks = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    text = rendered(lambda: one_plot(draw, data, size), format="svg", metadata=blanks).decode()
    return text[text.index("<svg") :]


def short(label: str) -> str:
    """Cut in the middle, since long names often differ only at the end."""
    return label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 9]}…{label[-8:]}"


def value_axes(axes: Axes) -> None:
    """Fewer ticks where their labels are long, as for 25.0015 or 120000."""
    low, high = axes.get_xlim()
    size = max(abs(low), abs(high))
    if size > 20 * (high - low) or not 0.01 < size < 1e4:
        axes.xaxis.set_major_locator(MaxNLocator(4))


def name_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Prepare for horizontal bars, the first on top."""
    axes.set_yticks(range(len(labels)), [short(label) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", visible=False)


def labelled_bars(axes: Axes, labels: Sequence[str], values: Sequence[float], texts: Sequence[str]) -> Any:
    bars = axes.barh(range(len(values)), values, height=0.62, color=BLUE)
    axes.bar_label(bars, texts, padding=4)
    axes.set_xlim(0, 1.14 * (max(values) or 1))
    name_rows(axes, labels)
    return bars


def probability_axis(axes: Axes, label: str) -> None:
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, min(high, 1) / 6), min(high, 1.5))  # always a few labels in view
    if high / low < 100:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(_decade))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set_ylabel(label)


def _decade(value: float, _position: int) -> str:
    return f"{value:g}" if value > 0.005 else f"{value:.0e}".replace("e-0", "e-")


def legend(axes: Axes) -> None:
    """Above the plot, where it hides nothing."""
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=6,
        borderaxespad=0.2,
        columnspacing=0.8,
        handletextpad=0.3,
        handlelength=1.2,
        fontsize=8.5,
    )
