"""Catch-survey analysis with two surveys at different times of the year, one of which missed some years."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxcir as jc

jc.enable_x64()
M, TIMING = 0.25, {"autumn": 0.875, "spring": 0.125}


@jc.define
def model(m, data):
    catch = data["catch"]
    first = m.parameter("first", 4 * catch.mean(), low=0, target=True, role="detail")
    R = m.parameter("recruits", 2 * catch.mean() + catch, low=0, target=True, title="Recruits", role="animals")
    ratio, sd = m.parameter("recruit_ratio", 0.5, low=0), m.parameter("sd", 0.5, low=0)

    def year(m, N, given):  # the catch is taken at mid-year
        after = (N + given[0]) * np.exp(-M) - given[1] * np.exp(-M / 2)
        return after, (N, after)

    last, (N, after) = m.scan(year, first, (R, catch))
    for name, timing in TIMING.items():
        q = m.parameter(f"{name}_q", jnp.nanmean(data[f"{name}_postrecruits"]) / first, low=0)
        log_seen = jnp.log(q) + timing * jnp.log(after / (N + R))
        m.observe(f"{name}_recruits", jc.distributions.LogNormal(log_seen + jnp.log(ratio * R), sd))
        m.observe(f"{name}_postrecruits", jc.distributions.LogNormal(log_seen + jnp.log(N), sd))
    m.report("last", last, low=0, title="The stock after the last year", role="animals")


table = np.genfromtxt(Path(__file__).parents[1] / "data" / "two_surveys.csv", delimiter=",", names=True)
data = {name: table[name] for name in table.dtype.names}

if __name__ == "__main__":
    print(jc.analyze(model, data))
