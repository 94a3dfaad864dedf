"""Sample the model of new_variant.py with NumPyro, which comes with the extra [numpyro]. Only the priors are new."""

import runpy
import sys
from pathlib import Path

import jax
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import MCMC, NUTS, init_to_value

import jaxcir as jc

example = runpy.run_path(str(Path(__file__).with_name("new_variant.py")))
model, data = example["model"], example["deer"]
# Of each parameter's distance above its lower limit.
PRIORS = {"X": distributions.LogNormal(6, 3).expand([2]), "wariness": distributions.LogNormal(0, 1)}


def posterior():
    bounds = model.bounds(data)
    params = {name: bounds[name][0] + numpyro.sample(name, prior) for name, prior in PRIORS.items()}
    numpyro.factor("data", model.log_likelihood(params, data))
    numpyro.deterministic("N", model.derived(params, data)["N"])


def main(n=2000):
    fit = jc.fit(model, data)
    start = init_to_value(values={name: x - fit.bounds(name).low for name, x in fit.params.items()})
    chain = MCMC(NUTS(posterior, init_strategy=start), num_warmup=n // 2, num_samples=n, progress_bar=False)
    chain.run(jax.random.key(0))
    N = np.asarray(chain.get_samples()["N"])
    print(f"Maximum likelihood: N = {fit.value['N']:.1f}, se {fit.se['N']:.1f}")
    print(f"Posterior:          N = {N.mean():.1f}, sd {N.std():.1f}")
    return fit, N


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
