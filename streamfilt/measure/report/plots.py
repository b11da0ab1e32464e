"""The report's plots, as SVG. Matplotlib escapes the labels, and reads none of them as TeX."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from io import StringIO
from itertools import product
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter
from matplotlib.transforms import Bbox

from streamfilt.measure.report.content import Bar, Page, Tradeoff
from streamfilt.measure.report.tables import milliseconds

COLOURS = [
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9"),
    *("#d55e00", "#6f4e9c", "#8c6d31", "#7f9a1f", "#2f3e46"),
]
_INK, _FAINT, _ALARM = "#24292f", "#6e7781", "#cf222e"
_STYLE = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _FAINT,
    "axes.labelcolor": _INK,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eaeef2",
    "legend.frameon": False,
    "xtick.color": _FAINT,
    "ytick.color": _FAINT,
    "ytick.labelcolor": _INK,
    "xtick.labelcolor": _INK,
}
_OFFSET = "offset points"
_WIDTH = 10.0
_LONGEST_LABEL = 44


def for_page(page: Page) -> list[tuple[str, str]]:
    """Each plot's title and SVG element."""
    plots: list[tuple[str, float, Callable[[Axes], None]]] = []
    if page.tradeoff:
        plots.append(("Quality against time", 4.2, partial(draw_tradeoff, tradeoff=page.tradeoff)))
    if page.series and all(series.histogram.count for _, series in page.series):
        height = max(3.2, 0.22 * len(page.series) + 0.8)
        name = page.quantity.capitalize()
        plots += [
            (f"{name} against the budget", height, partial(_draw_timeline, page=page)),
            (f"Distribution of {page.quantity}", height, partial(_draw_distribution, page=page)),
            ("Stages", 0.3 * len(page.bars) + 0.8, partial(_draw_stages, bars=page.bars)),
        ]
    return [(title, _svg(title, height, draw)) for title, height, draw in plots]


@contextmanager
def new_figure(width: float, height: float, salt: str = "") -> Iterator[Figure]:
    """Draw and save inside the block, where our style overrides the user's matplotlibrc."""
    with style.context(["default", _STYLE, {"svg.hashsalt": salt}]), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Missing glyphs come from the browser's fonts.
        figure = Figure((width, height), layout="constrained")
        FigureCanvasAgg(figure)
        yield figure


def draw_tradeoff(axes: Axes, tradeoff: Tradeoff, colours: Sequence[str] = COLOURS) -> None:
    levels = [psnr for _, _, psnr in tradeoff.points if psnr is not None]
    levels += [psnr for _, psnr in tradeoff.unfiltered]
    # A perfect result has no place on the axis: it goes above the others, and says so.
    ceiling = max(filter(math.isfinite, levels), default=60) + 5
    labels = []
    for index, (label, ms, psnr) in enumerate(tradeoff.points):
        if psnr is not None:
            place, colour = (ms, min(psnr, ceiling)), colours[index % len(colours)]
            axes.scatter(*place, s=60, color=colour, edgecolor="white", zorder=3)
            labels.append((_short(label) + " (exact)" * (psnr == math.inf), place, colour))
    for label, psnr in tradeoff.unfiltered:
        if math.isfinite(psnr):
            axes.axhline(psnr, color=_FAINT, linestyle=":", linewidth=1)
            _label_level(axes, label, psnr, _FAINT)
    _mark_budget_across(axes, tradeoff.budget_ms)
    axes.set(xscale="log", xlabel="time per frame, ms (median)", ylabel="PSNR, dB")
    axes.margins(x=0.12, y=0.12)
    _plain_log_ticks(axes.xaxis)
    _place_labels(axes, labels)


def _draw_timeline(axes: Axes, page: Page) -> None:
    for index, (label, series) in enumerate(page.series):
        points = [point for point in series.points if point.timed]
        positions, line = [point.position for point in points], _line_style(index)
        means = [point.total_ms / point.timed for point in points]
        axes.plot(positions, means, label=_short(label), marker="." * (len(points) < 20), **line)
        if series.frames_per_point > 1:
            longest = [point.max_ms for point in points]
            axes.fill_between(positions, means, longest, color=line["color"], alpha=0.25, lw=0)
        if drops := [point.position for point in series.points if point.dropped]:
            heights, foot = [0.02] * len(drops), axes.get_xaxis_transform()
            axes.plot(drops, heights, "|", label="dropped", color=_ALARM, transform=foot)
    first = page.series[0][1]
    axes.axhline(first.budget_ms, color=_ALARM, linestyle="--", linewidth=1)
    _label_level(axes, _budget_label(first.budget_ms), first.budget_ms, _ALARM)
    position = page.position
    if first.frames_per_point > 1:
        position += f" (mean and longest of each {first.frames_per_point} frames)"
    axes.set(yscale="log", ylabel="ms", xlabel=position)
    axes.margins(x=0.01, y=0.12)
    _plain_log_ticks(axes.yaxis)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _draw_distribution(axes: Axes, page: Page) -> None:
    percents = np.linspace(0, 100, 201)
    for index, (label, series) in enumerate(page.series):
        times = [series.histogram.percentile(percent) for percent in percents]
        axes.plot(times, percents, label=_short(label), **_line_style(index))
    _mark_budget_across(axes, page.series[0][1].budget_ms)
    axes.set(xscale="log", xlabel="ms", ylabel="frames within this time")
    axes.yaxis.set_major_formatter(PercentFormatter())
    _plain_log_ticks(axes.xaxis)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _draw_stages(axes: Axes, bars: Sequence[Bar]) -> None:
    for row, bar in enumerate(bars):
        colour = _FAINT if bar.colour is None else COLOURS[bar.colour % len(COLOURS)]
        axes.barh(row, bar.ms, 0.66, color=colour)
        text = milliseconds(bar.ms)
        if len(bar.parts) > 1:
            axes.vlines(np.cumsum([ms for _, ms in bar.parts]), row - 0.33, row + 0.33, "white")
            parts = ", ".join(f"{name} {milliseconds(ms)}" for name, ms in bar.parts)
            text += f" ({_short(parts)})"
        axes.annotate(text, (bar.ms, row), (5, 0), textcoords=_OFFSET, va="center")
    axes.set_yticks(range(len(bars)), [_short(bar.label) for bar in bars])
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    axes.margins(x=0.08, y=0.03)
    axes.set_xlabel("mean ms a frame")


def _svg(title: str, height: float, draw: Callable[[Axes], None]) -> str:
    file = StringIO()
    with new_figure(_WIDTH, height, title) as figure:
        draw(figure.subplots())
        no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(file, format="svg", metadata=no_metadata)
    text = file.getvalue()
    return text[text.index("<svg") :]


def _line_style(index: int) -> dict[str, Any]:
    dashes, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": ("-", "--", ":")[dashes % 3], "linewidth": 1.4}


def _short(label: str) -> str:
    """Cut in the middle, since a label ends with its size and threads."""
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[1 - half :]}"


def _budget_label(budget_ms: float) -> str:
    return f"budget {milliseconds(budget_ms)} ms"


def _label_level(axes: Axes, text: str, level: float, colour: str) -> None:
    axes.annotate(text, (0, level), (6, 4), axes.get_yaxis_transform(), _OFFSET, color=colour)


def _mark_budget_across(axes: Axes, budget_ms: float) -> None:
    axes.axvline(budget_ms, color=_ALARM, linestyle="--", linewidth=1)
    text, top = _budget_label(budget_ms), axes.get_xaxis_transform()
    axes.annotate(text, (budget_ms, 1), (0, 4), top, _OFFSET, color=_ALARM, ha="center")


def _plain_log_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    steps = (1,) if high > 3000 * low else (1, 2, 5) if high > 5 * low else tuple(range(1, 10))
    axis.set_major_locator(LogLocator(subs=steps, numticks=20))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _place_labels(axes: Axes, labels: list[tuple[str, tuple[float, float], str]]) -> None:
    """Put each label at the nearest spot beside its point that covers nothing else."""
    axes.figure.canvas.draw()
    radius = axes.figure.dpi / 72 * 4
    centres = (axes.transData.transform(place) for _, place, _ in labels)
    taken = [Bbox([centre - radius, centre + radius]) for centre in centres]
    taken += [text.get_window_extent() for text in axes.texts]
    for text, place, colour in labels:
        note = axes.annotate(text, place, (0, 0), textcoords=_OFFSET, va="center")
        note.set(color=colour, in_layout=False, bbox={"color": "white", "pad": 0})
        for rise, side in product((0, 10, -10, 21, -21, 32, -32, 0), (1, -1)):
            note.set(position=(7 * side, rise), ha="left" if side > 0 else "right")
            box = note.get_window_extent()
            if not box.count_overlaps(taken) and axes.bbox.count_contains(box.corners()) == 4:
                break
        taken.append(box)
        if abs(rise) > 10:
            leader = {"arrowstyle": "-", "color": colour, "linewidth": 0.6}
            axes.annotate("", place, (7 * side, rise), textcoords=_OFFSET, arrowprops=leader)
