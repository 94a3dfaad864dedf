"""Memory as 600 models are built, used and discarded, as in a long notebook. Needs Linux."""

import json

from timing import python

import jaxcir as jc

NOTEBOOK = """
import gc, json, sys, jax.numpy as jnp, numpy as np, jaxcir as jc
jc.enable_x64()
jc.use_tuned_path(sys.argv[1] != "plain")

def use(prior):
    model = jc.Model(
        lambda p, y: jnp.sum(y * jnp.log(p["rate"]) - p["rate"]) - prior * p["rate"],
        lambda y: {"rate": 1.0},
        bounds=lambda y: {"rate": (0, np.inf)},
    )
    rows = np.array([[3.0, 5], [9, 7]])
    assert np.isclose(jc.fit(model, rows[0]).value["rate"], 8 / (2 + prior))
    rows = np.resize(rows, (400_000 if sys.argv[1] == "compiled" else 2, 2))
    assert np.allclose(jc.batch(lambda y: jc.fit(model, y).value["rate"], rows), rows.sum(1) / (2 + prior))

last = int(sys.argv[2])
for count in range(1, last + 1):
    use(count / 100)
    if count in (last // 6, last // 3, 2 * last // 3, last):
        gc.collect()
        megabytes = next(int(line.split()[1]) for line in open("/proc/self/status") if "VmRSS" in line) * 1024 / 1e6
        print(json.dumps({"models": count, "MB": megabytes, "mappings": len(open("/proc/self/maps").readlines())}))
"""


def main():
    for path, n_models in ("tuned", 600), ("compiled", 300), ("plain", 60):  # a plain one takes seconds to compile
        rows = [json.loads(line) for line in python("-c", NOTEBOOK, path, n_models).splitlines()]
        growth = ", ".join(f"{rows[-1][key] / rows[0][key]:.2f} times the {key}" for key in ("MB", "mappings"))
        print(
            jc.Table(rows, above=[f"The {path} path"], below=[f"The last row has {growth} of the first."]), end="\n\n"
        )


if __name__ == "__main__":
    main()
