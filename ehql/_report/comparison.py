"""The fit's estimates beside those under MAR and from complete cases."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ehql._analysis.describing.readings import CLOCK, DATE
from ehql._analysis.describing.shown import to_width
from ehql._analysis.pooling.footers import design_lines, footer, p_text
from ehql._analysis.sensitivity.tipping import COMPLETE_CASES, MAR
from ehql._fit import Fit, nonignorable
from ehql._report.page import Html, bullets, folded, note, scrolling, tag
from ehql._report.words import names

OWN = "this fit"
UNFOLDED_ROWS = 30
# Each scenario's heading, and the class that gives it a colour.
_LOOKS = {
    OWN: ("This fit", "own"),
    MAR: ("Under MAR", "mar"),
    COMPLETE_CASES: ("Complete cases", "cases"),
}
_WIDTH, _PITCH = 130, 11

Row = Mapping[Hashable, Any]


@dataclass
class Comparison:
    """By scenario: ``summaries`` are rows of `describe`, and ``coefficients`` those of `pool`.

    ``cautions`` put an estimate in question, and ``notes`` only explain. ``reword`` turns the
    formula, or a part of it, into the caller's own words.
    """

    level: float
    summaries: dict[str, pd.DataFrame] = field(default_factory=dict)
    coefficients: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    title: str = "The analysis"
    reword: Callable[[str], str] = str

    @property
    def has_mar(self) -> bool:
        return MAR in self.summaries or MAR in self.coefficients


def results(fit: Fit, found: Comparison) -> list[Html]:
    parts = []
    if found.summaries or found.coefficients:
        parts.append(tag("p", _introduction(fit, found)))
    if found.summaries:
        parts += [tag("h3", "Means and shares"), *_summaries(found)]
    if found.coefficients:
        parts += [tag("h3", found.title), *_coefficients(found)]
    lines = [*map(found.reword, found.cautions), *found.notes]
    return [*parts, bullets(lines, class_="note")] if lines else parts


def _introduction(fit: Fit, found: Comparison) -> str:
    lines = ["This fit takes no column to be missing not at random (MNAR)."]
    if selected := names(v.name for v in nonignorable(fit)):
        lines = [f"This fit takes {selected} to be missing not at random (MNAR)."]
    if found.has_mar:
        lines.append(
            "Under MAR (missing at random), the same model imputes without the known values of "
            "incomplete columns, as ordinary multiple imputation does."
        )
    lines.append(
        "Complete cases are the rows that have all that an estimate needs, with nothing imputed. "
        f"Brackets hold {100 * found.level:g}% confidence intervals."
    )
    return " ".join(lines)


def _summaries(found: Comparison) -> list[Html]:
    by_scenario = {
        name: {(row["column"], row["level"]): row for row in table.to_dict("records")}
        for name, table in found.summaries.items()
    }
    rows = []
    for (column, level), own in by_scenario[OWN].items():
        share, unit = own["statistic"] == "share", own["unit"]
        label = f"{column} = {level}" if share else f"Mean of {column}"
        label += f", in {unit}" * (unit not in ("", DATE, CLOCK))
        cells = {name: each.get((column, level)) for name, each in by_scenario.items()}
        rows.append((label, cells, "%" if share else unit))
    lines = design_lines(found.summaries[OWN].attrs)
    return [_table("", rows, None), *([note(_joined(lines))] if lines else [])]


def _coefficients(found: Comparison) -> list[Html]:
    by_scenario = {name: table.to_dict("index") for name, table in found.coefficients.items()}
    rows = [
        (found.reword(str(term)), {name: each.get(term) for name, each in by_scenario.items()}, "")
        for term in by_scenario[OWN]
    ]
    attrs = dict(found.coefficients[OWN].attrs)
    if COMPLETE_CASES in found.coefficients:
        attrs["complete_cases"] = found.coefficients[COMPLETE_CASES].attrs["rows"]
    ratios = attrs.pop("exponentiated")
    lines = footer(attrs) + ["The estimates are ratios, drawn on a log scale"] * ratios
    lines.append(f"A dotted line marks {ratios:d}")
    return [_table("Term", rows, float(ratios)), note(found.reword(_joined(lines)))]


def _joined(lines: list[str]) -> str:
    return " ".join(f"{line}." for line in lines)


def _table(
    corner: str, rows: list[tuple[str, dict[str, Row | None], str]], null: float | None
) -> Html:
    shown = [name for name in _LOOKS if name in rows[0][1]]
    header = [tag("th", _LOOKS[name][0], class_=f"estimate {_LOOKS[name][1]}") for name in shown]
    lines = []
    for label, given, unit in rows:
        cells = {name: x for name, x in given.items() if x and not pd.isna(x["estimate"])}
        widths = [x["ci_high"] - x["ci_low"] for x in cells.values()]
        width = min((w for w in widths if w > 0), default=math.nan)
        width = min(width, 0.5) if null == 1 else width
        texts = [
            tag("td", *_cell(cells.get(x), width, unit, null == 1), class_="estimate")
            for x in shown
        ]
        drawn = tag("td", _drawing([(x, cells.get(x)) for x in shown], null), class_="drawing")
        lines.append(tag("tr", tag("td", label), *texts, drawn))
    head = tag("thead", tag("tr", tag("th", corner), *header, tag("th", class_="drawing")))
    table = scrolling(tag("table", head, tag("tbody", *lines), class_="results"))
    return table if len(rows) <= UNFOLDED_ROWS else folded(f"All {len(rows)} estimates", table)


def _cell(row: Row | None, width: float, unit: str, ratio: bool) -> list[Any]:
    if row is None:
        return ["no estimate"]
    # A ratio far under 1 must not be rounded to zero.
    texts = (
        f"{x:.2g}" if ratio and x < min(width, 0.1) else to_width(x, width, unit)
        for x in (row["estimate"], row["ci_low"], row["ci_high"])
    )
    estimate, low, high = (f"−{text[1:]}" if text[0] == "-" else text for text in texts)
    parts = [
        tag("b", estimate),
        tag("small", tag("span", f"({low} to"), " ", tag("span", f"{high})")),
    ]
    if p := p_text(row.get("p_value", math.nan)):
        parts.append(tag("small", f"p {p}" if p[0] in "<>" else f"p = {p}"))
    return parts


def _drawing(cells: list[tuple[str, Row | None]], null: float | None) -> Html:
    """One row's intervals on a scale of their own, with the null value if it is near."""

    def scaled(x: float) -> float:
        return x if null != 1 else math.log(x) if x > 0 else math.nan

    intervals = {
        (k, name): [scaled(row[key]) for key in ("ci_low", "estimate", "ci_high")]
        for k, (name, row) in enumerate(cells, start=1)
        if row is not None
    }
    intervals = {key: each for key, each in intervals.items() if all(map(math.isfinite, each))}
    ends = [x for each in intervals.values() for x in each]
    if not ends or not 0 < (span := max(ends) - min(ends)) < math.inf:
        return Html()
    marked = null is not None and min(ends) - span <= 0 <= max(ends) + span
    low, high = min(ends + [0] * marked), max(ends + [0] * marked)

    def place(x: float) -> str:
        return f"{4 + (_WIDTH - 8) * (x - low) / (high - low):.1f}"

    height = str(_PITCH * (len(cells) + 1))
    parts = [tag("line", x1=place(0), x2=place(0), y1="0", y2=height, class_="null")] * marked
    for (k, name), (start, middle, stop) in intervals.items():
        y, look = str(_PITCH * k), _LOOKS[name][1]
        parts.append(tag("line", x1=place(start), x2=place(stop), y1=y, y2=y, class_=look))
        parts.append(tag("circle", cx=place(middle), cy=y, r="2.5", class_=look))
    return tag("svg", *parts, width=str(_WIDTH), height=height)
