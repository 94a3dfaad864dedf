"""Estimate the snow crabs of St. Mary's Bay, and bootstrap the estimate."""

import jax

import jaxcir as jc

jc.enable_x64()

# From Chen, Pollock & Hoenig (1998), who made up the split of the removals into two halves.
study = jc.datasets.snow_crab()
model = jc.models.combined(survey="class")

print("Snow crabs. The split of the removals into two halves is the authors' invention, for illustration.\n")
print(jc.fit(model, study), end="\n\n")
print(jc.bootstrap(jax.random.key(0), model, study))
