"""How often the total of 30 sites is covered when capture varies among them, for a user who does as the report says.

That user adds (1 | site) to the capture formula if told to, and then asks for the profile if told to. The exit status
is 1 if the total is covered less than 88% of the time. A number as the argument sets how many studies are drawn.
"""

import sys
import warnings

import numpy as np

import jaxcir as jc

N_SITES, N_STUDIES, ENOUGH = 30, 1000, 88


def draw(rng, sd, n_single):
    """Negative-binomial sites of about 40 animals, of which a pass takes about 40%; and their true total."""
    N = rng.poisson(40 * rng.gamma(2, 0.5, N_SITES))
    p = 1 / (1 + np.exp(0.4 - sd * rng.normal(size=(N_SITES, 1))))
    caught = rng.multinomial(N, np.c_[p * (1 - p) ** np.arange(3), (1 - p) ** 3])[:, :3].astype(float)
    caught[:n_single, 1:] = np.nan
    return jc.Sites(removals=caught), N.sum()


def analysed(sites, capture, profile=()):
    return jc.analyze(jc.models.sites(capture=capture, distribution="negative_binomial"), sites, profile=profile)


def follow(sites, truth):
    """Whether the first interval covers, whether its report advises the random term, and whether the last covers."""

    def says(analysis, words):
        return any(words in caution for caution in analysis.cautions)

    def covers(analysis):
        low, high = analysis.intervals["N"]
        return low <= truth <= high

    first = analysed(sites, "~ 1")
    is_advised = says(first, "(1 | site) to the capture formula")
    capture = "~ (1 | site)" if is_advised else "~ 1"
    last = analysed(sites, capture) if is_advised else first
    if says(last, "--interval profile"):
        last = analysed(sites, capture, ["N"])
    return covers(first), is_advised, covers(last)


def main():
    jc.enable_x64()
    warnings.simplefilter("ignore", jc.EstimationWarning)
    n_studies, worst = int(sys.argv[1]) if sys.argv[1:] else N_STUDIES, 100
    print("| SD of logit capture | Single-pass sites | Covers, as first fitted | Advised | Covers, as advised |")
    print("|---" * 5 + "|")
    for n_single in 0, N_SITES // 2:
        for sd in 0, 0.3, 0.5:
            rng = np.random.default_rng(1)
            percents = 100 * np.mean([follow(*draw(rng, sd, n_single)) for _ in range(n_studies)], 0)
            print("| {} | {} | {:.1f} | {:.0f} | {:.1f} |".format(sd, n_single or "None", *percents), flush=True)
            worst = min(worst, percents[-1])
    sys.exit(int(worst < ENOUGH))


if __name__ == "__main__":
    main()
