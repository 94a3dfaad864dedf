"""A CIR variant of your own: after the hunt, type x is warier, and so seen less, by an unknown factor."""

import sys

import jax
import jax.numpy as jnp

import jaxcir as jc

jc.enable_x64()


@jc.define
def model(m, data):
    removed = data["removed"]  # [survey, type], cumulative
    X = m.parameter("X", 2 * removed[-1] + 1, low=removed[-1], target=True)
    wariness = m.parameter("wariness", 1.0, low=0)
    left = X - removed
    seen = left[:, 0] * jnp.where(removed[:, 0] > 0, wariness, 1)
    m.observe("x", jc.distributions.Binomial(data["n"], seen / (seen + left[:, 1])))
    m.report("N", X.sum(), low=0)


deer = {"x": [1010, 790, 505, 730], "n": [2000] * 4, "removed": [[0, 0], [200, 0], [600, 0], [600, 400]]}


def main(n=2000):
    key, grid = jax.random.key(0), jc.scenario_grid({"X": [1000, 1000]}, wariness=[0.6, 0.8, 1.0])
    print(jc.fit(model, deer), end="\n\n")
    print("Profile interval for N: {:.0f} to {:.0f}\n".format(*jc.profile_interval(model, deer, "N")))
    print(jc.bootstrap(key, model, deer, n_resamples=n), end="\n\n")
    table = jc.simulation_study(key, model, grid, deer, n=n)
    print(table.select("wariness", "median", "bias", "rmse", "coverage", "OK"))
    return table


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
