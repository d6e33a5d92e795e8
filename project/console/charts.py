"""Stacked bars, as SVG geometry: the Content-Security-Policy rules out inline styles."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

HEIGHT = 100
_SLOT = 10


@dataclass(frozen=True)
class Bar:
    label: str
    tokens: int
    refusals: int
    x: int
    # Where each segment starts, from the top, and how tall it is.
    tokens_y: int
    tokens_height: int
    refusals_y: int
    refusals_height: int


@dataclass(frozen=True)
class Chart:
    title: str
    bars: list[Bar]
    tokens: int
    refusals: int
    peak: int
    width: int


def chart(
    title: str,
    counts: Mapping[datetime, tuple[int, int]],
    last: datetime,
    step: timedelta,
    length: int,
) -> Chart:
    """`length` bars of (tokens, refusals), one a `step`, ending with the one at `last`."""
    moments = [last - step * back for back in reversed(range(length))]
    values = [counts.get(moment, (0, 0)) for moment in moments]
    peak = max(map(sum, values))

    def height(count: int) -> int:
        # Anything above zero stays visible beside a large peak.
        return count and max(2, count * (HEIGHT - 4) // peak)

    bars = [
        Bar(
            label=f"{moment:%d %b}" if step.days else f"{moment:%H:00} UTC",
            tokens=tokens,
            refusals=refusals,
            x=index * _SLOT + 1,
            tokens_y=HEIGHT - height(tokens),
            tokens_height=height(tokens),
            refusals_y=HEIGHT - height(tokens) - height(refusals),
            refusals_height=height(refusals),
        )
        for index, (moment, (tokens, refusals)) in enumerate(zip(moments, values, strict=True))
    ]
    tokens, refusals = map(sum, zip(*values, strict=True))
    return Chart(title, bars, tokens, refusals, peak, length * _SLOT)
