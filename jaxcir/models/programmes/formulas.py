"""R's formulas, made safe for formulaic, which evaluates what it is given as Python.

Only numbers, operators, plain quoted text and the functions listed here get through. Each covariate's name is
replaced first, so no heading ever reaches it.
"""

import re
from dataclasses import dataclass
from itertools import accumulate

# With formulaic's name for each.
FUNCTIONS = {"factor": "C", "as.factor": "C"} | {
    name: name
    for name in (
        *("C", "I", "log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos"),
        *("scale", "center", "poly", "bs", "cr", "contr.treatment", "contr.sum"),
    )
}
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "True": "True", "False": "False", "contr.sum": "contr.sum"}
_KEYWORDS = ("base", "center", "degree", "df", "raw", "scale")
_TOKEN = re.compile(
    r"""\s*(?:
        `(?P<quoted>[^`]+)`
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
      | (?P<name>[^\W\d][\w.]*)(?P<then>\s*(?:\(|=(?!=)))?
      | (?P<text>"[^"'`\\\n(){}|~]*"|'[^"'`\\\n(){}|~]*')
      | (?P<sign>\*\*|[<>=!]=|[-+*/:^(),|<>])
    )""",
    re.VERBOSE,
)
_ALIAS = re.compile(r"\bcovariate_([0-9]+)_\b")
_RANDOM = re.compile(r"(^|\+) ?\( 1 \| ((?:[^()|]|C\( [^()|]+ \))+) \)(?= [-+]|$)")


@dataclass(frozen=True)
class Formula:
    """`fixed` is for formulaic, with an alias for each of `names`. `groupings` are those of the random intercepts."""

    text: str
    fixed: str
    names: tuple[str, ...]
    groupings: tuple[tuple[str, ...], ...]

    @classmethod
    def parse(cls, argument: str, text: str) -> "Formula":
        if not isinstance(text, str):
            raise ValueError(f'{argument} must be a formula, such as "~ depth + (1 | stream)"; got {text!r}')
        try:
            safe, names = _with_aliases(text.strip().removeprefix("~"))
            fixed, groupings = _without_random_terms(safe, names)
        except ValueError as cause:
            raise ValueError(f"in the {argument} formula {text!r}, {cause}") from None
        return cls(text, fixed, names, groupings)

    @property
    def variables(self) -> dict[str, str]:
        """The alias and the name of each covariate in the fixed terms."""
        return {found[0]: self.names[int(found[1])] for found in _ALIAS.finditer(self.fixed)}

    def restored(self, text: str) -> str:
        """With the covariates' own names."""
        return _ALIAS.sub(
            lambda found: self.names[int(found[1])] if int(found[1]) < len(self.names) else found[0], text
        )


def _with_aliases(text: str) -> tuple[str, tuple[str, ...]]:
    words, names, place, text = [], dict[str, int](), 0, text.strip()
    while place < len(text):
        token = _TOKEN.match(text, place)
        if token is None:
            rest = text[place:].strip()
            hint = "nothing goes before the ~" if rest.startswith("~") else "put an unusual name between backticks"
            raise ValueError(f"{rest!r} is not understood: {hint}")
        place, name, then = token.end(), token["name"], (token["then"] or "").strip()
        if then == "(":
            if name not in FUNCTIONS:
                raise ValueError(f"{name} is not among the functions, which are {', '.join(FUNCTIONS)}")
            words.append(FUNCTIONS[name] + "(")
        elif then == "=":
            if name not in _KEYWORDS:
                raise ValueError(f"{name} is not among the arguments, which are {', '.join(_KEYWORDS)}")
            words.append(name + "=")
        elif name in _CONSTANTS:
            words.append(_CONSTANTS[name])
        elif name or token["quoted"]:
            words.append(f"covariate_{names.setdefault(name or token['quoted'], len(names))}_")
        else:
            words.append(token[0].strip().replace("^", "**") if token["sign"] else token[0].strip())
    if not words:
        raise ValueError('there is no term: for a constant, write "~ 1"')
    return " ".join(words), tuple(names)


def _without_random_terms(safe: str, names: tuple[str, ...]) -> tuple[str, tuple[tuple[str, ...], ...]]:
    groupings: list[tuple[str, ...]] = []

    def take(term: re.Match[str]) -> str:
        before = safe[: term.start()]
        nest = [
            [_ALIAS.fullmatch(x.strip().removeprefix("C(").removesuffix(")").strip()) for x in part.split(":")]
            for part in term[2].split("/")
        ]
        if before.count("(") != before.count(")") or not all(map(all, nest)):
            return term[0]
        groupings.extend(accumulate(tuple(names[int(x[1])] for x in part if x) for part in nest))
        return ""

    fixed = _RANDOM.sub(take, safe).strip().removeprefix("+").strip()
    if "|" in fixed:
        raise ValueError(
            "a random term must be an intercept that is added, such as + (1 | site) or + (1 | stream/site)"
        )
    if len({frozenset(grouping) for grouping in groupings}) < len(groupings):
        raise ValueError("a random term is given twice")
    return fixed or "1", tuple(groupings)
