"""The tables of a reconstruction's page."""

from itertools import combinations

import numpy as np

from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.report.readings import Comparison
from inlm_fem.report.charts import SET_ASIDE
from inlm_fem.report.numbers import with_error
from inlm_fem.report.page import Page

_NOTABLE_CORRELATION = 0.7
_MOST_READINGS = 30


def add_values(page: Page, found: Reconstruction) -> None:
    """The constants, and the fields that have one value in each region."""
    summary = found.summary
    if values := summary.get("values"):
        page.heading("Values")
        page.table([_constant(found, name, **entry) for name, entry in values.items()])
        if pairs := [
            f"{a} and {b} ({r:.{2 if abs(r) < 0.99 else 4}f})" for a, b, r in correlated(found)
        ]:
            page.paragraph(f"Their errors are correlated: {', '.join(pairs)}.")
    for key in (key for key in summary if key.partition("_")[0] == "regions"):
        first = next((n for n, each in found._sought.items() if each.has_regions), found.unknown)
        name = key.partition("_")[2] or first
        stds = np.broadcast_to(found.std.get(name, np.nan), len(summary[key]))
        is_log = name in found._sought and found._sought[name].log
        page.heading(f"The {name} of each region")
        page.table(
            [
                {"region": region, "value": with_error(value, std * (value if is_log else 1))}
                for (region, value), std in zip(summary[key].items(), stds, strict=True)
            ]
        )


def correlated(found: Reconstruction) -> list[tuple[str, str, float]]:
    """The pairs of constants of which one can largely make up for the other, the closest first."""
    table = found.summary.get("correlations", {})
    pairs = [(a, b, table[a][b]) for a, b in combinations(table, 2)]
    notable = [pair for pair in pairs if abs(pair[2]) >= _NOTABLE_CORRELATION]
    return sorted(notable, key=lambda pair: -abs(pair[2]))[:10]


def add_inclusions(page: Page, found: Reconstruction) -> None:
    if "inclusions" in found.summary:
        page.heading("Inclusions")
        page.table(found.summary["inclusions"])
        if not found.summary["inclusions"]:
            page.paragraph("None were found.")


def add_readings(page: Page, fit: Comparison) -> None:
    """Those that no chart shows well: the outliers, and steady inflows."""
    outliers = set(fit.found.summary.get("outliers", ()))
    aside = np.flatnonzero(fit.parts == SET_ASIDE).tolist()
    tables = {
        "Outliers, set aside": [index for index in aside if fit.row(index) in outliers],
        "Total inflows": np.flatnonzero(fit.is_inflow & (fit.readings.times is None)).tolist(),
    }
    for heading, indices in tables.items():
        if indices:
            page.heading(heading)
            page.table([_reading(fit, i) for i in sorted(indices, key=fit.row)[:_MOST_READINGS]])
        if len(indices) > _MOST_READINGS:
            page.paragraph(f"The other {len(indices) - _MOST_READINGS:,} are in fit.csv.")


def _constant(found: Reconstruction, name: str, value: float, std: float) -> dict[str, object]:
    row: dict[str, object] = {"name": name, "value ± standard error": with_error(value, std)}
    if value and 0 < std < np.inf:
        row["relative"] = f"± {float(f'{100 * std / abs(value):.2g}'):g} %"
    given = found.summary.get("settings", {}).get("unknown", [])
    for table in given if isinstance(given, list) else [given]:
        if name == table.get("name", table.get("coefficient")) and "truth" in table:
            row["truth"] = table["truth"]
    return row


def _reading(fit: Comparison, index: int) -> dict[str, object]:
    found, times = fit.found, fit.readings.times
    row = {
        "row": str(fit.row(index)),
        "experiment": fit.experiment_name(index),
        "where": fit.place(index),
        "t": "" if times is None else times[index],
        "reading": f"{found.measured[index]:.6g}",
        "model": f"{found.predicted[index]:.6g}",
        "residual" + " / σ" * (found.sigma is not None): fit.residuals[index],
    }
    return {name: value for name, value in row.items() if value != ""}
