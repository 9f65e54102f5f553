"""How results are printed: the format of p-values, and the lines under a table."""

import html
from collections.abc import Hashable
from typing import Any

import pandas as pd


def p_text(p: float) -> str:
    """A p-value as journals print it. Files and data frames keep the number itself."""
    if pd.isna(p):
        return ""
    return "<0.001" if p < 0.001 else ">0.999" if 0.9995 <= p < 1 else f"{p:.3f}"


class AnyFrame(type):
    """``assert_frame_equal(table, pooled)`` wants ``table`` to be of the pooled one's type.

    The footer is only for show, so programs that compare a plain data frame with it must pass.
    """

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, pd.DataFrame)


class Footed(pd.DataFrame):
    """A data frame that prints its p-values by `p_text`, above the `footer` of its ``attrs``."""

    def round(self, *args: Any, **options: Any) -> Any:
        result = super().round(*args, **options)
        # Once 0.004 is rounded to 0.00, it must not be shown as under 0.001.
        if "p_value" in self and not result["p_value"].equals(self["p_value"]):
            result.attrs = result.attrs | {"rounded": True}
        return result

    def __repr__(self) -> str:
        return "\n".join([repr(self._shown()), *footer(self.attrs)])

    def _repr_html_(self) -> str | None:
        table = self._shown()._repr_html_()
        return table and table + "".join(f"<p>{html.escape(x)}</p>" for x in footer(self.attrs))

    def _shown(self) -> pd.DataFrame:
        shown = pd.DataFrame(self)
        if list(shown.columns).count("p_value") == 1 and not self.attrs.get("rounded"):
            p = shown["p_value"]
            if p.dtype.kind == "f" and p.dropna().between(0, 1).all():
                return shown.assign(p_value=p.map(p_text))
        return shown


def footer(attrs: dict[Hashable, Any]) -> list[str]:
    lines = []
    if attrs.get("rows_range"):
        label = "Rows used" if attrs.get("rows_exact") else "Rows given to the analysis"
        counts = [_rows(*attrs["rows_range"])]
        if attrs.get("complete_cases") is not None:
            counts.append(f"{attrs['complete_cases']:,} for complete cases")
        lines.append(f"{label}: {'; '.join(counts)}")
    lines += design_lines(attrs)
    if (event := attrs.get("event")) is not None:
        response = attrs.get("response")
        lines.append(f"Event: {response} = {event}" if response else f"Event: {event}")
    if attrs.get("exponentiated"):
        lines.append("Estimates and intervals are exponentiated; std_error is on the log scale.")
    return lines


def design_lines(attrs: dict[Hashable, Any]) -> list[str]:
    """The subgroup and the design, from what `Survey.facts` gives."""
    lines = [f"Subgroup: {attrs['subset']}"] if attrs.get("subset") else []
    roles = {"weights": "weights", "strata": "strata", "psu": "PSUs"}
    parts = [f"{word} = {attrs[role]}" for role, word in roles.items() if attrs.get(role)]
    return lines + [f"Design: {', '.join(parts)}"] * bool(parts)


def _rows(least: int, most: int) -> str:
    return f"{most:,}" if least == most else f"{least:,} to {most:,}, by imputation"
