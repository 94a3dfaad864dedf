"""Data from the papers that jaxcir implements."""

import numpy as np

from jaxcir.models.closed.study import Study


def snow_crab() -> Study:
    """Male snow crabs in St. Mary's Bay, Newfoundland, 1992: 55 trap sites before and after the fishery.

    From Chen, Pollock & Hoenig (1998, §5). The season's removals are real, but the authors made up
    their split into two halves for illustration, so results that use the removal part only illustrate.

    >>> jc.datasets.snow_crab().removals.sum(0).tolist()
    [58425.0, 578425.0]
    """
    return Study(
        counts=[[5519, 2424], [4846, 1819]],
        removals=[[29982, 305330], [28443, 273095]],
        survey_effort=[55, 55],
        schedule="SRRS",
        classes=("sublegal", "legal"),
    )


def grass_carp() -> Study:
    """Juvenile grass carp over and under five inches, seined in a pond that held 604 and 1,085 of them.

    From Pollock, Lancia, Conner & Wood (1985, §5). The counts are the printed proportions times the
    printed sample sizes, rounded.

    >>> jc.datasets.grass_carp().counts.sum(1).tolist()
    [2586.0, 2018.0, 912.0]
    """
    return Study(
        counts=[[988, 1598], [634, 1384], [357, 555]], removals=[[274, 0], [0, 159]], classes=("large", "small")
    )


def remington_deer() -> dict[str, np.ndarray]:
    """The share of antlered deer at Remington Farms, Maryland, and the hunt; for `change_in_ratio`.

    From Conner, Lancia & Pollock (1986), as given by Pollock & Hoenig (1998), who omit the sample sizes.

    >>> round(float(jc.change_in_ratio(**jc.datasets.remington_deer()).value["N"]))
    890
    """
    return {"p": np.array([0.0963, 0.0381]), "removals": np.array([56.0, 54.0])}


def paired_crab_traps() -> dict[str, np.ndarray]:
    """Legal snow crabs per trap at 53 stations, each fished before and after a fishery; for `index_removal`.

    From Chen, Hoenig, Dawe, Brownie & Pollock, as given by Hoenig & Pollock (1998).

    >>> round(float(jc.index_removal(**jc.datasets.paired_crab_traps()).se["N"]))
    319560
    """
    covariance = np.array([[18.178, 11.121], [11.121, 13.002]])
    return {"index": np.array([61.3, 44.5]), "removals": np.array(580000.0), "cov": covariance}


def striped_bass() -> dict[str, np.ndarray]:
    """Young striped bass per tow in three periods and three regions of the Hudson, 1984; for `habitat_use`.

    From the U.S. Army Corps of Engineers' Westway Fisheries Study, in Heimbuch & Hoenig (1989, Table 1).

    >>> shares = jc.habitat_use(**jc.datasets.striped_bass()).value["proportion"]
    >>> [round(100 * share) for share in shares[0].tolist()]
    [6, 67, 28]
    """
    return {
        "cpue": np.array([[2.04, 17.89, 6.80], [10.62, 11.44, 6.93], [5.89, 4.16, 16.87]]),
        "var": np.array([[0.55, 13.25, 2.44], [9.66, 8.46, 3.95], [1.38, 0.25, 9.59]]),
    }
