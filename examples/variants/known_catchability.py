"""An earlier study estimated the survey's catchability. That estimate is one more datum, with its own error."""

import jax

import jaxcir as jc

jc.enable_x64()


@jc.define
def earlier_study(m, data):
    """A join shares the parameters that have the same name."""
    q = m.parameter("survey_q", data["q"], low=0)
    m.observe("q", jc.distributions.LogNormal(jax.numpy.log(q), data["cv"]))


model = jc.join({"now": jc.models.index_removal(), "earlier": earlier_study})
data = {"now": jc.Study(counts=[310, 262], removals=[400]), "earlier": {"q": 0.1, "cv": 0.15}}

if __name__ == "__main__":
    print(jc.analyze(model, data), end="\n\n")
    print(jc.bootstrap(jax.random.key(0), model, data))
