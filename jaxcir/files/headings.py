"""What a column's heading says about its role."""

import re
from functools import lru_cache

_ROLES = {
    "event": "event",
    "effort": "effort",
    "occasion": "occasion",
    "pass": "pass",
    "class": "class",
    "count": "count counts catch catches caught",
    "total": "total totals sum",
    # Each value of these is its own population.
    "place": "site station location stream river creek reach section lake pond plot species",
    "time": "date day week month year time season",
    "label": "note notes comment comments remark remarks id observer crew gear method weather temperature temp "
    "depth width area latitude longitude lat lon conductivity",
    # The columns of habitat use and of catch-survey analysis.
    "region": "region habitat",
    "cpue": "cpue",
    "variance": "variance var",
    "se": "se",
    "size": "size",
    "recruited": "recruited",
    "prerecruits": "prerecruits prerecruit",
    "natural_mortality": "naturalmortality",
}
_WORDS = {word: role for role, words in _ROLES.items() for word in words.split()}
_FILLERS = {"no", "nr", "num", "number", "name", "id", "code", "type"}


@lru_cache(4096)
def role(heading: str) -> str | None:
    """The role, whatever the letter case and units, as in "Effort (h)" or "Pass no."; None for a class."""
    words = re.findall(r"[^\W_]+", re.sub(r"\(.*?\)|\[.*?\]", "", heading.casefold()))
    if "effort" in words and len(words) <= 3:
        return "effort"
    if len(words) == 2 and words[1] in _FILLERS:
        words.pop()
    return _WORDS.get("".join(words))
