"""Time and memory as a simulation grows, and the whole of Chen et al.'s Tables 2–5. Needs a Unix."""

import json

from timing import python, show, timed

import jaxcir as jc

EXPERIMENT = """
import json, resource, sys, time, jax, jaxcir as jc
from examples.chen_1998 import DESIGN, truth

def experiment(key):
    model = jc.models.combined()
    return jc.fit(model, jc.simulate(key, model, truth("small", (0.3, 0.6)), DESIGN)).value["N"]

def run(n):
    began = time.perf_counter()
    jc.replicate(jax.random.key(0), experiment, n).block_until_ready()
    return time.perf_counter() - began

def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 976.5625)

run(1_000_000)
peaks = [peak(), run(10_000_000) and peak()]
times = [(run(1_000_000), run(10_000_000)) for _ in range(3)]
print(json.dumps([[min(column) for column in zip(*times)], peaks]))
"""


def main():
    (short, long), peaks = json.loads(python("-c", EXPERIMENT))
    times = {"1,000,000 replicates": short, "10,000,000 replicates": long}
    times["Tables 2-5, compiling included"] = timed(
        lambda: python("-c", "from examples.chen_1998 import simulate_tables; simulate_tables(10_000)")
    )()
    show(times, "seconds", [("10,000,000 replicates", "1,000,000 replicates")])
    rows = [
        {"replicates": n, "peak MB": peak, "results MB": 8e-6 * n}
        for n, peak in zip((10**6, 10**7), peaks, strict=True)
    ]
    print(f"\n{jc.Table(rows)}")


if __name__ == "__main__":
    main()
