"""What a column's heading says about its role."""

import re
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from jaxcir.files.roles import vocabulary as known
from jaxcir.files.sources.cells import is_lost

Words = tuple[str, ...]

_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_TOKEN = re.compile(r"[^\W\d_²]+|\d+|[²%#°/<>+]")
_CHANGE_OF_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_FILLERS = known.NUMBER | known.IDENTIFIER
_UNITS = known.MASS | known.LENGTH | known.DURATION
_MEASURED = known.MEASUREMENT | known.DIMENSION | known.AREA
# No run of known words in a heading is longer, and a long text need not be searched.
_LONGEST_RUN = 32


class Meaning(NamedTuple):
    """A role, or None for what may be a class.

    `is_whole` if the whole heading names the role. Otherwise one of its words does, which a class's name may
    also hold ("spring run"), and so the values must bear the role out.
    """

    role: str | None
    is_whole: bool = False


class Numbered(NamedTuple):
    """A text such as "Run 2": its number, and its other words."""

    stem: Words
    number: int
    in_words: bool  # such as "second" or "2nd"
    of_class: bool  # such as "catch 0+" or "catch_age1"

    @property
    def names_a_pass(self) -> bool:
        return bool(known.PASS.intersection(self.stem)) or (self.in_words and not self.qualifier)

    @property
    def qualifier(self) -> Words:
        """What it says beyond the pass, such as the species."""
        general = known.PASS | known.COUNT | known.ANY_ANIMAL | {"ef", "total"}
        return tuple(word for word in self.stem if word not in general)


@lru_cache(4096)
def words_of(text: str) -> Words:
    """In lower case, however they are joined: "siteID", "PassNo", "water_temp", "totallength"."""
    words: list[str] = []
    for token in _TOKEN.findall(text):
        if run := _known_run(token.casefold()):
            words += run
            continue
        for piece in _CHANGE_OF_CASE.split(token):
            words += _known_run(piece.casefold()) or [piece.casefold()]
    return tuple(words)


def _known_run(letters: str) -> Words:
    """The known words that spell these letters, if any do."""
    if letters in known.KNOWN:
        return (letters,)
    if len(letters) > _LONGEST_RUN:
        return ()
    for cut in range(len(letters) - 1, 1, -1):
        first, rest = letters[:cut], letters[cut:]
        if first in _MEASURED and len(first) > 3 and rest in known.LETTER_UNITS:
            return first, rest
        if first in known.MAYBE_PASS and rest == "age":  # "passage" and "haulage" are no ages
            continue
        if first in known.KNOWN and (others := _known_run(rest)) and all(map(_may_be_joined, (first, *others))):
            return first, *others
    return ()


def _may_be_joined(word: str) -> bool:
    """Short words also turn up inside longer ones by chance, as in "se-cond" and "lon-gear"."""
    return len(word) > 3 or word in known.SHORT_PARTS


@lru_cache(4096)
def numbered(text: str) -> Numbered | None:
    """For a text with one number in it: "pass1", "Run 2", "third", "2nd set", "Pass III" or "1".

    Beside another number, that of a class is just one of the words, as in "Run1_0+".
    """
    if is_lost(text):  # "#DIV/0!" is no pass 0
        return None
    words = words_of(re.sub(r"(?<=\d)(st|nd|rd|th)(?![a-z])|(?<=\d)\.0$", " ", text, flags=re.IGNORECASE))
    places = [i for i, word in enumerate(words) if word.isdecimal() and len(word) < 10]
    in_words = re.search(r"\d(st|nd|rd|th)(?![a-z])", text, re.IGNORECASE) is not None
    if not places:
        places = [i for i, word in enumerate(words) if word in known.ORDINALS]
        in_words = any(word in known.ORDINAL_WORDS for word in words)
    if len(places) > 1:
        places = [i for i in places if not _numbers_a_class(words, i)]
    if len(places) != 1:
        return None
    [place] = places
    stem = tuple(word for word in words[:place] + words[place + 1 :] if word not in ("no", "#"))
    number = known.ORDINALS.get(words[place]) or int(words[place])
    return Numbered(stem, number, in_words, _numbers_a_class(words, place))


def _numbers_a_class(words: Words, place: int) -> bool:
    """Whether a number there is an age, a size or the like: "age 1", "<100", "0+", "2 yr" or "150 mm"."""
    before, after = set(words[:place][-1:]), set(words[place + 1 : place + 2])
    return bool(before & known.CLASS - {"+"} or after & {"+", "year", "yr", "mm", "cm"})


def may_be_pass(heading: str) -> bool:
    """Whether the column is the pass if its values are 1, 2, 3: "EFPass", "Haul no." or "EffortNumber"."""
    if (found := numbered(heading)) and found.of_class:
        return False
    words = words_of(_BRACKETS.sub(" ", heading))
    if len(words) > 1 and words[-1] in _FILLERS:
        return words[-2] in known.MAYBE_PASS | {"effort"}
    return bool(words) and words[-1] in known.MAYBE_PASS


@lru_cache(4096)
def meaning(heading: str) -> Meaning:
    words, aside = words_of(_BRACKETS.sub(" ", heading)), words_of(" ".join(_BRACKETS.findall(heading)))
    if not words:
        return Meaning(None)
    if role := _role_of_whole(words, aside):
        return Meaning(role, is_whole=True)
    if role := _role_of_quantity(words, aside):
        return Meaning(role, is_whole=role == "area" or (len(words) == 1 and role in ("measure", "exertion")))
    return Meaning(_role_of_last_word(words))


def _role_of_whole(words: Words, aside: Words) -> str | None:
    if words[-2:] == ("per", "pass"):
        words = words[:-2]
    present = set(words)
    if present - known.NUMBER - {"of", "total", "ef"} in ({"passes"}, {"runs"}, {"pass", "count"}):
        return "n_passes"
    if present & known.COUNT and present <= known.COUNT | known.ANY_ANIMAL | {"total"}:
        if set(aside) - known.COUNT - known.ANY_ANIMAL:
            return None  # "Catch (kg)" and "Count (males)" need not be the only count
        return "total" if "total" in present else "count"
    if "total" in present and present <= known.ANY_ANIMAL | {"total"}:
        return "total"
    if role := known.ROLE_OF_WORD.get("".join(words)):
        return role
    if words[-1] in _FILLERS and words[0] != "effort":
        return known.ROLE_OF_WORD.get("".join(words[:-1]))
    return None


def _role_of_quantity(words: Words, aside: Words) -> str | None:
    """For something measured: a rate, an effort, an area, a length or a weight."""
    present, everything = set(words), words + aside
    if "effort" in present and words[-1] not in known.IDENTIFIER and not present & known.MEASUREMENT:
        return "rate" if present & (known.COUNT - known.NUMBER | known.RATE) or "unit" in words[:-1] else "effort"
    if known.RATE.intersection(everything) or _is_ratio(everything):
        return "rate"
    if known.MEASUREMENT.intersection(everything):
        return "measure"
    if present & known.AREA and words[-1] not in known.IDENTIFIER:
        return "area" if _all_known(words) else "amount"
    if present & known.DIMENSION:
        is_plain = _all_known(words) and (everything != words[:1] or len(words[0]) > 2)
        if any(word.isdecimal() or word in "<>+" for word in everything):
            return (
                "amount" if len(words) == 2 and words[1] in tuple("123456789") else None
            )  # "width1", not a size class
        return "measure" if is_plain or _UNITS.intersection(everything) else "amount"
    if _is_exertion(words, aside):
        return "exertion"
    if any(word.isdecimal() or word in "<>+" for word in everything):
        return "amount" if len(words) > 2 and everything[-2:] in (("m", "2"), ("m", "²")) else None
    if everything[-1] in known.MASS and len(everything) > 1 and words[0] not in known.CLASS:
        return "amount" if present & known.COUNT else "weighed"
    if everything[-1] in known.LENGTH - {"in"} and len(everything) > 1:
        return "measure"
    return None


def _is_ratio(words: Words) -> bool:
    divisors = _UNITS | known.LETTER_UNITS - {"f"} | known.AREA | {"effort", "unit", "trap", "net", "hour", "day"}
    after_slash = [second for first, second in pairwise(words) if first == "/"]
    return "per" in words[:-1] or any(word in divisors or word == "100" for word in after_slash)


def _is_exertion(words: Words, aside: Words) -> bool:
    """Something that may be the effort, such as "seconds", "No. of nets" or "Shock time 2"."""
    if any(word in "<>+" for word in words + aside):
        return False
    named = [word for word in words + aside if not word.isdecimal() and word not in known.ORDINALS]
    if found := numbered(" ".join(words)):
        named = [word for word in named if word not in known.PASS]
        return bool(named) and _all_known(found.stem) and bool(set(named) & (known.EXERTION | {"time"}))
    if "time" in named and not {"start", "end", "date", "day"}.intersection(named):
        return True
    return bool(named) and (named[-1] in known.EXERTION or (_all_known(words) and bool(set(named) & known.EXERTION)))


def _role_of_last_word(words: Words) -> str | None:
    """English puts what a thing is last: "sampling site" is a site, and "lake trout" is not."""
    identifies = words[-1] in known.IDENTIFIER
    if len(words) > 1 and words[-1] in _FILLERS:
        words = words[:-1]
    role = known.ROLE_OF_WORD.get(words[-1])
    if role in ("site", "place", "region"):
        return "place"
    if role in ("species", "trait", "class"):
        return "trait"
    if role in ("time", "remark"):
        return role
    if identifies or role == "id":
        return "id"
    return "remark" if known.WHOLE_HEADINGS["remark"].intersection(words) else None


def _all_known(words: Words) -> bool:
    return all(word in known.KNOWN or word in known.LETTER_UNITS or word in ("2", "²", "sq") for word in words)
