"""A CIR variant of your own: after the hunt, type x is warier, and so seen less, by an unknown factor."""

import sys

import jax
import jax.numpy as jnp
from jax.scipy.stats import binom

import jaxcir as jc

jc.enable_x64()


def share_seen(params, data):
    left = params["X"] - data["removed"]  # [survey, type]
    visible = left[:, 0] * jnp.where(data["removed"][:, 0] > 0, params["wariness"], 1)
    return visible / (visible + left[:, 1])


model = jc.Model(
    lambda params, data: binom.logpmf(data["x"], data["n"], share_seen(params, data)).sum(),
    lambda data: {"X": 2 * data["removed"][-1] + 1, "wariness": 1.0},
    bounds=lambda data: {"X": (data["removed"][-1], jnp.inf), "wariness": (0, jnp.inf), "N": (0, jnp.inf)},
    derived=lambda params, data: {"N": params["X"].sum()},
    simulate=lambda key, params, data: data | {"x": jc.random.binomial(key, data["n"], share_seen(params, data))},
    targets=("X",),
)
deer = {"x": [1010, 790, 505, 730], "n": [2000] * 4, "removed": [[0, 0], [200, 0], [600, 0], [600, 400]]}


def main(n=2000):
    key, grid = jax.random.key(0), jc.scenario_grid({"X": [1000, 1000]}, wariness=[0.6, 0.8, 1.0])
    print(jc.fit(model, deer), end="\n\n")
    print("Profile interval for N: {:.0f} to {:.0f}\n".format(*jc.profile_interval(model, deer, "N")))
    print(jc.bootstrap(key, model, deer, n_resamples=n), end="\n\n")
    table = jc.simulation_study(key, model, grid, deer, n=n)
    print(table.select("scenario", "median", "bias", "rmse", "coverage", "OK"))
    return table


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
