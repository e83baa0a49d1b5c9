"""Axes, lines, bands, dots and bars as SVG. The style sheet gives them their colours."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lisampi.report.markup import Markup, tag
from lisampi.support.arrays import Floats

WIDTH, HEIGHT = 340, 210
TOP, RIGHT, BOTTOM = 8, 14, 38
LETTER_WIDTH, CAPITAL_WIDTH = 6.4, 8.0  # in tick labels, roughly
LONGEST_LABEL = 18
LARGEST = 1e300  # values are clipped to this, so that their differences are finite


class Axis(NamedTuple):
    title: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]

    @classmethod
    def around(
        cls, title: str, *values: ArrayLike, whole: bool = False, pad: float = 0.04
    ) -> "Axis":
        """Wide enough for the values, with ticks at round numbers."""
        every = np.clip(np.concatenate([np.ravel(part) for part in values]), -LARGEST, LARGEST)
        low, high = float(every.min()), float(every.max())
        size = max(abs(low), abs(high))
        margin = (high - low) * pad
        if high - low <= max(1e-12 * size, 1 / LARGEST):
            margin = size / 10 if size > 1 / LARGEST else 1
        low, high = low - margin, high + margin
        return cls(title, low, high, _round_ticks(low, high, whole))

    @classmethod
    def of_shares(cls, title: str, *values: ArrayLike, pad: float = 0.04) -> "Axis":
        in_percent = cls.around(title, *(100 * np.asarray(part) for part in values), pad=pad)
        ticks = [(place / 100, f"{label}%") for place, label in in_percent.ticks]
        return cls(title, in_percent.low / 100, in_percent.high / 100, ticks)

    def pixels(self, values: ArrayLike, start: float, end: float) -> Floats:
        inside = np.clip(np.atleast_1d(values), self.low, self.high)
        return start + (inside - self.low) / (self.high - self.low) * (end - start)


def _round_ticks(low: float, high: float, whole: bool) -> list[tuple[float, str]]:
    rough = (high - low) / 5.5
    power = math.floor(math.log10(rough))
    step = next(size for m in (1, 2, 5, 10) if (size := m * 10.0**power) >= rough)
    step = max(step, 1) if whole else step
    places = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    decimals = -math.floor(math.log10(step) + 1e-9)
    if decimals <= 5 and max(-low, high) < 1e7:
        return [(place, f"{place:,.{max(decimals, 0)}f}") for place in places]
    digits = math.floor(math.log10(max(-low, high))) + decimals + 1
    return [(place, f"{place:.{max(digits, 1)}g}") for place in places]


def _shortened(label: str) -> str:
    return label if len(label) <= LONGEST_LABEL else label[: LONGEST_LABEL - 1] + "…"


def _width(label: str) -> float:
    return sum(CAPITAL_WIDTH if letter.isupper() else LETTER_WIDTH for letter in label)


class Chart:
    def __init__(self, x: Axis, y: Axis) -> None:
        self.x, self.y = x, y
        label_width = max((_width(_shortened(text)) for _, text in y.ticks), default=0)
        self._left = max(label_width + (26 if y.title else 10), 30.0)
        self._right, self._bottom = WIDTH - RIGHT, HEIGHT - (BOTTOM if x.title else BOTTOM - 16)
        self._marks: list[Markup] = []

    def line(self, x: ArrayLike, y: ArrayLike, css: str) -> None:
        self._path(f"M{'L'.join(self._points(x, y))}h0", f"line {css}")

    def band(self, x: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        outline = self._points(x, lower) + self._points(x, upper)[::-1]
        self._path(f"M{'L'.join(outline)}Z", "band")

    def dots(self, x: ArrayLike, y: ArrayLike, css: str = "") -> None:
        """Each is a stroke of no length with round ends, which keeps the file small."""
        self._path("".join(f"M{point}h0" for point in self._points(x, y)), f"dots {css}")

    def spans(self, start: tuple[ArrayLike, ArrayLike], end: tuple[ArrayLike, ArrayLike]) -> None:
        ends = zip(self._points(*start), self._points(*end), strict=True)
        self._path("".join(f"M{a}L{b}" for a, b in ends), "span")

    def bars(
        self, x: Floats, heights: Floats, width: float, css: str = "", base: ArrayLike = 0
    ) -> None:
        left, right = x - width / 2, x + width / 2
        corners: list[tuple[Floats, ArrayLike]]
        corners = [(left, base), (left, heights), (right, heights), (right, base)]
        outlines = zip(*(self._points(*corner) for corner in corners), strict=True)
        self._path("".join(f"M{'L'.join(outline)}Z" for outline in outlines), f"bars {css}")

    def diagonal(self) -> None:
        ends = [max(self.x.low, self.y.low), min(self.x.high, self.y.high)]
        self.line(ends, ends, "guide")

    def svg(self, spec: str) -> Markup:
        box = f"0 0 {WIDTH} {HEIGHT}"
        parts = [*self._x_axis(), *self._y_axis(), *self._marks]
        return tag("svg", *parts, viewBox=box, role="img", aria_label=spec)

    def _path(self, outline: str, css: str) -> None:
        if outline:
            self._marks.append(tag("path", d=outline, css=css.strip()))

    def _across(self, x: ArrayLike) -> Floats:
        return self.x.pixels(x, self._left, self._right)

    def _down(self, y: ArrayLike) -> Floats:
        return self.y.pixels(y, self._bottom, TOP)

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        return [f"{a:.1f} {b:.1f}" for a, b in np.broadcast(self._across(x), self._down(y))]

    def _x_axis(self) -> list[Markup]:
        parts = [tag("path", d=f"M{self._left:.1f} {self._bottom}H{self._right}", css="axis")]
        free_from = 0.0
        for place, label in self.x.ticks:
            x, reach = self._across(place)[0], _width(label) / 2
            centre = min(max(x, reach), WIDTH - reach)
            if centre - reach >= free_from:  # long labels would overlap
                parts.append(tag("path", d=f"M{x:.1f} {self._bottom}v4", css="axis"))
                parts.append(tag("text", label, x=centre, y=self._bottom + 16, css="middle"))
                free_from = centre + reach + 4
        middle = (self._left + self._right) / 2
        return [*parts, tag("text", self.x.title, x=middle, y=HEIGHT - 4, css="middle title")]

    def _y_axis(self) -> list[Markup]:
        parts = []
        for place, label in self.y.ticks:
            y = self._down(place)[0]
            whole = [tag("title", label)] * (len(label) > LONGEST_LABEL)
            parts.append(tag("path", d=f"M{self._left:.1f} {y:.1f}H{self._right}", css="grid"))
            parts.append(
                tag("text", _shortened(label), *whole, x=self._left - 6, y=y + 4, css="end")
            )
        turn = f"translate(11 {(TOP + self._bottom) / 2}) rotate(-90)"
        return [*parts, tag("text", self.y.title, transform=turn, css="middle title")]
