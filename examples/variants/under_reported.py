"""Only a share of the harvest is reported. Surveys cannot show that share, so tags on harvested animals do."""

import jaxcir as jc

jc.enable_x64()


def reporting_rate(m):
    return m.parameter("reported", 0.8, low=0, high=1, title="Share of the harvest reported")


@jc.define
def tags(m, data):
    """Of the radio-tagged animals known to have been shot, so many were reported."""
    m.observe("reported", jc.distributions.Binomial(data["shot"], reporting_rate(m)))


surveys = jc.models.combined(("cir", "index")).vary(removed=lambda m, removed, study: removed / reporting_rate(m))
model = jc.join({"surveys": surveys, "tags": tags})
data = {
    "surveys": jc.Study(counts=[[915, 590], [588, 577], [459, 531]], removals=[[700, 70], [350, 70]]),
    "tags": {"shot": 120, "reported": 84},
}

if __name__ == "__main__":
    print(jc.analyze(model, data))
