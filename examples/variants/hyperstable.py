"""A hyperstable index: animals gather as they grow scarce, so the index falls more slowly than the population."""

import jaxcir as jc

jc.enable_x64()


def gathered(m, available, study):
    """The index is in proportion to abundance to a power, which is 1 in the usual model."""
    power = m.parameter("power", 1.0, low=0, title="Power of abundance")
    return available * (available.sum(1, keepdims=True) / 1000) ** (power - 1)


usual = jc.models.combined(("cir", "index"))
model = usual.vary(available=gathered)
data = jc.Study(
    counts=[[1210, 795], [930, 842], [566, 915], [688, 503]],
    removals=[[1000, 100], [900, 100], [100, 1000]],
    classes=("male", "female"),
)

if __name__ == "__main__":
    print(jc.analyze(model, data), end="\n\n")
    print(jc.aic_table({"usual": jc.fit(usual, data), "hyperstable": jc.fit(model, data)}))
