"""Tables 2–3 and Figures 2–3 of Heimbuch & Hoenig (1989). The figures need the extra [plot].

Usage: python examples/heimbuch_hoenig_1989.py [picture.png [replicates]]
"""

import sys
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import jaxcir as jc

jc.enable_x64()

PRINTED = {
    "p printed": [0.06, 0.67, 0.27, 0.29, 0.43, 0.28, 0.16, 0.16, 0.68],
    "se printed": [0.0510, 0.0938, 0.0989, 0.2090, 0.1533, 0.1300, 0.1349, 0.0458, 0.1285],
    "p* printed": [0.04, 0.75, 0.21, 0.23, 0.53, 0.24, 0.14, 0.22, 0.64],
}
SHARES, VARIANCE_RATIOS = np.linspace(0.02, 0.98, 49), (0.2, 0.1, 0.05, 0.025)
# The paper leaves q₁N open, though it matters when the variance is v × mean. This value is our assumption.
CATCH_RATE = 100


def tables():
    plain, adjusted = (jc.habitat_use(**jc.datasets.striped_bass(), survival=survival) for survival in (1, 0.9))
    ours = {"p": plain.value["proportion"], "se": plain.se["proportion"], "p*": adjusted.value["proportion"]}
    rows = [{"period": i // 3 + 1, "region": i % 3 + 1} for i in range(9)]
    for (name, values), (heading, printed) in zip(ours.items(), PRINTED.items(), strict=True):
        for row, value, figure in zip(rows, values.ravel().tolist(), printed, strict=True):
            row |= {heading: figure, name: value}
    errata = "Both agree, to the rounding of Table 1. The gear-efficiency ratio in section 3 is upside down."
    return jc.Table(rows, above=["Tables 2 and 3: striped bass, and p* with 10% mortality"], below=[errata])


def catch_rates(shares, ratio):
    return CATCH_RATE * jnp.stack([shares, ratio * (1 - shares)], 1)


def share_infeasible(noise, cell):
    """With two regions, the shares are feasible just when Y⁻¹ 1 and the catch rates are positive."""
    means = catch_rates(cell[:2], cell[2])
    (a, b), (c, d) = means[..., None] + jnp.sqrt(cell[3] * means)[..., None] * noise
    feasible = (
        ((d - b) * (a * d - b * c) > 0) & ((a - c) * (a * d - b * c) > 0) & (jnp.min(jnp.array([a, b, c, d]), 0) > 0)
    )
    return 1 - feasible.mean()


def figure_2(axes, n):
    noise = jax.random.normal(jax.random.key(0), (2, 2, n))
    for ax, ratio in zip(axes, (1, 0.1, 10), strict=True):
        cells = np.array([(first, second, ratio, v) for v, second, first in product(VARIANCE_RATIOS, SHARES, SHARES)])
        risk = jc.batch(jax.tree_util.Partial(share_infeasible, noise), cells).reshape(4, len(SHARES), -1)
        for i, v in enumerate(VARIANCE_RATIOS):
            ax.contour(SHARES, SHARES, risk[i], [0.05], colors=f"C{i}", linewidths=1)
            ax.plot([], [], label=f"v = {v}")
        ax.plot([0, 1], [0, 1], color="0.3", linewidth=0.8)
        ax.set(xlabel="$p_{11}$", ylabel="$p_{21}$", title=f"Figure 2: 5% infeasible, $q_2/q_1$ = {ratio}")
    axes[0].legend()
    changes = np.linspace(0.01, 0.3, 30)
    risk = np.array([share_infeasible(noise, np.array([0.5, 0.5 + change, 1, 0.2])) for change in changes])
    print(f"Change from 0.5 that keeps the risk below 5% when v = 0.2: {changes[risk < 0.05][0]:.2f} (printed: 0.10)\n")


def error_from_mortality(shares):
    cpue = catch_rates(shares, 1) * jnp.array([[1], [0.9]])
    return jc.habitat_use(cpue).value["proportion"][0, 0] - shares[0]


def figure_3(ax):
    for second in 0.2, 0.5, 0.8:
        first = np.linspace(0.005, 0.995, 199)
        error = jc.batch(error_from_mortality, np.c_[first, np.full(199, second)])
        ax.plot(second - first, np.where(abs(second - first) > 0.012, error, np.nan), label=f"$p_{{21}}$ = {second}")
    ax.set(xlabel="$p_{21} - p_{11}$", ylabel="error in $p_{11}$", ylim=(-0.5, 0.5), title="Figure 3: 10% mortality")
    ax.legend()


def main(path="heimbuch_hoenig_1989.png", n=4000):
    table, figure = tables(), Figure(figsize=(10, 9), layout="constrained")
    axes = figure.subplots(2, 2).ravel()
    figure_2(axes[:3], int(n))
    figure_3(axes[3])
    figure.savefig(path)
    print(f"{table}\n\nFigures 2 and 3 are in {path}.")
    return table


if __name__ == "__main__":
    main(*sys.argv[1:])
