"""Sample a built-in likelihood with NumPyro, which comes with the extra [numpyro]."""

import sys

import jax
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import MCMC, NUTS, init_to_value

import jaxcir as jc

jc.enable_x64()
model, study = jc.models.removal(), jc.Study(removals=[540, 260, 90])


def posterior():
    left = numpyro.sample("left", distributions.LogNormal(5, 3))
    q = numpyro.sample("removal_q", distributions.LogNormal(0, 2))
    X = study.removals.sum(0) + left
    numpyro.deterministic("N", X.sum())
    numpyro.factor("removals", model.log_likelihood({"X": X, "removal_q": q}, study))


def main(n=2000):
    fit = jc.fit(model, study)
    start = init_to_value(values={"left": fit.value["N_final"], "removal_q": fit.value["removal_q"]})
    chain = MCMC(NUTS(posterior, init_strategy=start), num_warmup=n // 2, num_samples=n, progress_bar=False)
    chain.run(jax.random.key(0))
    N = np.asarray(chain.get_samples()["N"])
    print(f"Maximum likelihood: N = {fit.value['N']:.1f}, se {fit.se['N']:.1f}")
    print(f"Posterior:          N = {N.mean():.1f}, sd {N.std():.1f}")
    return fit, N


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
