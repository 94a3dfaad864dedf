"""Tables 1–3 of Pollock, Lancia, Conner & Wood (1985), and the two studies that their discussion asks for.

Usage: python examples/pollock_1985.py [replicates]
"""

import sys
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np

import jaxcir as jc

jc.enable_x64()

SIZES = {"Table 1": (100, 900), "Table 2": (500, 500)}
RATIOS, X_SHARES, Y_SHARES = (0.5, 1, 2), (0.1, 0.5, 0.9), (0, 0.1, 0.3, 0.5, 0.7, 0.9)
# Root mean squared errors of N as printed. A line is one λ and share of Y removed, and holds the
# traditional and the new design for each share of X removed. "-" is blank in the paper, or illegible.
PRINTED = {
    "Table 1": """
        836.1 - 464.7 - 452.9 -          | - 692.2 469.5 836.8 453.0 1713.9  | 529.6 226.1 502.0 208.5 453.3 421.5
        464.1 165.5 - 86.8 454.1 170.3   | 453.6 152.7 467.5 39.0 456.8 68.3 | 450.7 150.1 451.3 19.8 - 16.6
        1661.0 - 283.2 - 129.1 -         | - 1755.9 325.7 2242.5 131.5 4792.4 | 648.6 474.3 536.9 554.0 138.7 1176.9
        260.5 262.4 - 226.0 153.1 474.6  | 127.4 206.8 296.8 94.0 195.6 189.8 | 52.8 194.7 77.4 33.0 - 45.7
        4354.2 - 1165.8 - 963.8 -   | - 4708.4 1238.4 6167.1 966.1 13476.5 | 1879.6 1188.8 1660.7 1517.8 973.1 3307.2
        1114.7 538.0 - 614.5 987.8 1332.5 | 954.5 322.7 1177.3 248.5 1038.2 532.3 | 909.1 265.2 920.6 68.3 - 127.3""",
    "Table 2": """
        788.1 - 267.4 - 251.5 -          | - 668.2 274.2 290.5 251.6 375.3   | 409.1 602.7 320.5 93.7 251.9 93.3
        288.4 598.4 - 65.7 252.6 37.2    | 263.3 597.6 289.8 58.9 255.4 -    | 255.0 597.4 256.5 57.2 - -
        956.3 - 134.2 - 46.8 -           | - 805.0 157.4 602.0 48.1 969.6    | 401.4 587.8 272.5 164.9 51.8 240.5
        172.8 572.5 - 89.4 59.2 98.2     | 94.6 569.6 180.5 67.5 80.9 40.0   | 52.5 568.9 62.8 61.8 - 9.9
        1626.9 - 553.4 - 508.9 -         | - 1362.7 570.9 1403.5 509.3 2611.8 | 804.4 683.8 683.7 359.6 510.6 644.4
        565.1 623.2 - 163.2 513.2 261.6  | 518.5 611.8 574.9 94.4 522.8 105.9 | 504.6 609.4 507.5 73.5 - 27.7""",
}


def seen(X, ratio, removed):
    """The proportion of type x at surveys by which `removed` [survey, type] had been taken."""
    left = X - removed
    return left[:, 0] / (left[:, 0] + ratio * left[:, 1])


def designs(X, ratio, removals, observe, total=1500):
    """Both estimates from `total` sightings. `observe(i, p, n)` gives design i's seen proportions."""
    before_and_after = seen(X, ratio, jnp.array([[0, 0], [1, 1]]) * removals)
    by_stage = seen(X, ratio, jnp.array([[0, 0], [1, 0], [1, 1]]) * removals)
    return (
        jc.change_in_ratio(observe(0, before_and_after, total / 2), removals, n=total / 2),
        jc.two_stage(observe(1, by_stage, total / 3), removals, n=total / 3),
    )


def root_mean_squared_errors(cell):
    X, ratio, shares = cell[:2], cell[2], cell[3:]
    estimates = designs(X, ratio, X * shares, lambda _, p, n: p)
    return jnp.array([jnp.hypot(one.se["N"], one.value["N"] - X.sum()) for one in estimates])


def tables_1_and_2():
    tables = {}
    for name, X in SIZES.items():
        cells = [(*X, ratio, x, y) for ratio, y, x in product(RATIOS, Y_SHARES, X_SHARES)]
        words = PRINTED[name].replace("|", " ").split()
        printed = np.array([np.nan if word == "-" else float(word) for word in words]).reshape(-1, 2).tolist()
        ours = jc.batch(root_mean_squared_errors, np.array(cells)).tolist()
        rows = [
            {"lambda": cell[2], "R_y/Y": cell[4], "R_x/X": cell[3], "Trad printed": paper[0], "Trad": mine[0]}
            | {"New printed": paper[1], "New": mine[1]}
            for cell, paper, mine in zip(cells, printed, ours, strict=True)
        ]
        errata = "Errata: Trad agrees only where R_y = 0. New was printed with a wrong variance for Y."
        tables[name] = jc.Table(rows, above=[f"{name}: root mean squared error of N, for X, Y = {X}"], below=[errata])
    return tables


def table_3():
    carp = jc.two_stage([0.3821, 0.3142, 0.3914], [274, 159], n=[2586, 2018, 912]).to_records()
    printed = {"X[0]": (1057, 190, 604), "X[1]": (552, 352, 1085), "N": (1609, 400, 1689)}
    rows = [
        row | dict(zip(("printed", "printed se", "drained"), printed[row["quantity"]], strict=True))
        for row in carp
        if row["quantity"] in printed
    ]
    errata = "Erratum: the printed se of Y (X[1]) is lambda times too large, and that of N follows from it."
    table = jc.Table(rows, above=["Table 3: grass carp"], below=[errata])
    return table.select("quantity", "printed", "value", "printed se", "se", "drained")


def one_survey(cell, key):
    X, ratio, shares, total = cell[:2], cell[2], cell[3:5], cell[5]
    keys = jax.random.split(key, 3)
    estimates = designs(X, ratio, X * shares, lambda i, p, n: jc.random.binomial(keys[i], n, p) / n, total)
    # Capture-recapture at equal effort: as many animals are marked as are removed, and as many are seen.
    marked = jnp.sum(X * shares)
    marked_share = marked / X.sum()
    by_marks = marked * total / jc.random.binomial(keys[2], total, marked_share)
    return jnp.array([*(one.value["N"] for one in estimates), by_marks])


def monte_carlo(n):
    """The spread is the interquartile range over 1.349, as a ratio has no finite variance."""
    rows = []
    for X, ratio, shares, total in product(
        SIZES.values(), (0.5, 1), [(0.5, 0.1), (0.9, 0.5), (0.9, 0.9)], (1500, 15000)
    ):
        cell = np.array([*X, ratio, *shares, total])
        N = np.asarray(jc.replicate(jax.random.key(0), jax.tree_util.Partial(one_survey, cell), n))
        quartiles = np.nanquantile(N, [0.25, 0.75], axis=0, method="nearest")
        spread, marked_share = (quartiles[1] - quartiles[0]) / 1.349, np.dot(X, shares) / sum(X)
        trad, new = np.asarray(asymptotic_errors(cell))
        rows.append(
            {"X": X[0], "lambda": ratio, "R_x/X": shares[0], "R_y/Y": shares[1], "seen": total}
            | {"Trad se": trad, "Trad spread": spread[0], "New se": new, "New spread": spread[1]}
            | {"marks se": sum(X) * np.sqrt((1 / marked_share - 1) / total), "marks spread": spread[2]}
        )
    above = f"Large-sample errors of N beside the spread of {n:,} replicates, and capture-recapture at equal effort"
    below = "For marks, the animals that would be removed are marked and released, and sightings are as many."
    return jc.Table(rows, above=[above], below=[below])


@jax.jit
def asymptotic_errors(cell):
    return [one.se["N"] for one in designs(cell[:2], cell[2], cell[:2] * cell[3:5], lambda _, p, n: p, cell[5])]


def main(n=20_000):
    tables = tables_1_and_2() | {"Table 3": table_3(), "Monte Carlo": monte_carlo(n)}
    print(*tables.values(), sep="\n\n")
    return tables


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
