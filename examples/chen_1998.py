"""Tables 2–5 and 7 of Chen, Pollock & Hoenig (1998), whose figures are in chen_1998_printed.csv.

Usage: python examples/chen_1998.py [replicates]
"""

import csv
import sys
from pathlib import Path

import jax
import numpy as np

import jaxcir as jc

jc.enable_x64()

METHODS = {
    "All": ("cir", "index", "removal"),
    "IR": ("index",),
    "CIR": ("cir",),
    "R": ("removal",),
    "IR/CIR": ("cir", "index"),
    "IR/R": ("index", "removal"),
    "CIR/R": ("cir", "removal"),
}
# The share of each type that each removal takes from the small population; from the large, a tenth of it.
SHARES = [(0.1, 0.2), (0.1, 0.4), (0.1, 0.6), (0.1, 0.8), (0.3, 0.4), (0.3, 0.6), (0.3, 0.8)]
CASES = {"small": ([1000, 1000], 1), "large": ([3.5e6, 3.2e6], 0.1)}
DESIGN = jc.Study(counts=np.ones((3, 2)), removals=np.ones((2, 2)))
TABLES = {
    "2": ("small", 1, "medians, small population"),
    "3": ("large", 1e-6, "medians in millions, large population"),
    "4": ("small", 100, "percent of estimates of N near the truth, small population"),
    "5": ("large", 100, "percent of estimates of N near the truth, large population"),
}
BANDS = "Erratum: the paper's 10%, 25% and 50% are full widths, so the bands are 5%, 12.5% and 25% each way."
ERRATA = {
    "4": [BANDS, "Errata: at (0.1, 0.4), R and IR/CIR repeat the row above. At 0.8, methods with R are too high."],
    "5": [BANDS],
}
TABLE_7 = {
    "All": "3.406 (0.0717), 0.535 (0.0403), 2.871 (0.0592)",
    "CIR": "12.540 (2.8268), 8.716 (2.0102), 3.828 (0.8185)",
    "R": "3.475 (0.1035), 0.584 (0.0836), 2.892 (0.0609)",
    "IR/CIR": "2.797 (0.2263), 0.479 (0.0674), 2.318 (0.2160)",
    "IR/R": "3.475 (0.1020), 0.583 (0.0822), 2.892 (0.0608)",
    "CIR/R": "3.504 (0.0749), 0.620 (0.0432), 2.884 (0.0599)",
}


def truth(case, shares):
    X, scale = CASES[case]
    rates = -np.log1p(-scale * np.array(shares))
    return {"X": X, "survey_q": 0.1 * scale, "removal_q": rates[0], "removal_class_ratio": rates[1:] / rates[0]}


def simulate_tables(n, methods=METHODS):
    """The measures of every cell, by (scenario, method, quantity)."""
    scenarios = {f"{case} {i}": truth(case, shares) for case in CASES for i, shares in enumerate(SHARES)}
    estimators = {name: jc.models.combined(METHODS[name]) for name in methods}
    model, key = jc.models.combined(), jax.random.key(0)
    study = jc.simulation_study(key, model, scenarios, DESIGN, estimators, n=n, quantities=("N", "X"))
    return {(row["scenario"], row["estimator"], row["quantity"]): row for row in study.rows}


def beside_the_paper(measures, methods=METHODS):
    with open(Path(__file__).with_name("chen_1998_printed.csv"), newline="") as file:
        printed = list(csv.DictReader(file))
    for number, (case, unit, title) in TABLES.items():
        rows = []
        for line in (line for line in printed if line["table"] == number):
            quantity, measure = ("N", line["row"]) if line["row"].startswith("within") else (line["row"], "median")
            shares = [CASES[case][1] * share for share in SHARES[int(line["design"])]]
            row = {"removed": "{:g}, {:g}".format(*shares), "row": line["row"]}
            for name in methods:
                cell = measures.get((f"{case} {line['design']}", name, quantity))
                row[name] = f"{unit * cell[measure]:.{3 * (unit < 1)}f} ({line[name]})" if cell else "-"
            rows.append(row)
        yield jc.Table(rows, above=[f"Table {number}: {title}; ours (printed)"], below=ERRATA.get(number, []))


def table_7(methods=METHODS):
    rows = []
    for name in (name for name in TABLE_7 if name in methods):
        model = jc.models.combined(METHODS[name], survey="constant" if name == "CIR" else "class")
        records = jc.fit(model, jc.datasets.snow_crab()).to_records()[:3]
        ours = ", ".join(f"{row['value'] / 1e6:.3f} ({row['se'] / 1e6:.4f})" for row in records)
        rows.append({"method": name, "ours": ours, "printed": TABLE_7[name]})
    below = [
        "The paper's row IR(S, L), each class by index-removal, has the estimates of IR/CIR.",
        "Errata: several printed standard errors are too small, most of all for All and CIR/R.",
        "The authors made up the split of the removals into two halves, for illustration.",
    ]
    return jc.Table(rows, above=["Table 7: total, sublegal and legal snow crabs (se), in millions"], below=below)


def main(n=10_000, methods=METHODS):
    measures = simulate_tables(n, methods)
    print(*beside_the_paper(measures, methods), table_7(methods), sep="\n\n")
    return measures


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
