"""Some animals are shy, and less catchable than the rest, so those that are left grow harder to catch."""

import jax.numpy as jnp

import jaxcir as jc

jc.enable_x64()


def of_two_kinds(m, catchability, study):
    """The catchability of each pass that gives the mixture's share of survivors (Pledger 2000)."""
    shy = m.parameter("shy", 0.5, low=0, high=1, title="Share that is shy")
    ratio = m.parameter("shy_ratio", 0.3, low=0, high=1, title="Their relative catchability")
    effort = study.removal_effort[:, None]
    exposure = jnp.cumsum(catchability * effort, 0)
    left = (1 - shy) * jnp.exp(-exposure) + shy * jnp.exp(-ratio * exposure)
    hazard = -jnp.diff(jnp.log(left), axis=0, prepend=0)
    return hazard / jnp.where(effort > 0, effort, 1)


usual = jc.models.removal()
model = usual.vary(removal_catchability=of_two_kinds)
data = jc.Study(removals=[2290, 985, 521, 343, 228, 171, 118, 95, 64, 52])

if __name__ == "__main__":
    print(jc.analyze(model, data), end="\n\n")
    print(jc.aic_table({"usual": jc.fit(usual, data), "mixture": jc.fit(model, data)}))
