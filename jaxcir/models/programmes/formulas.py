"""R's formulas, expanded into terms. Their number is checked at each step, before anything is built."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

from jaxcir.models.programmes.syntax import Call, Constant, Name, Node, Operation, label, parse
from jaxcir.models.programmes.variables import MAX_TERMS, covariates_in

# Compiling takes about a minute for six, and grows with the square of their number.
MAX_RANDOM_TERMS = 12
# A product of variables, by their places in the formula.
Product = tuple[int, ...]
_RANDOM_FORM = "a random term must be added to the rest, such as + (1 | stream/site) or + (1 + depth | stream)"


@dataclass(frozen=True)
class RandomTerm:
    """An intercept or a slope for each level of a grouping."""

    grouping: tuple[str, ...]
    slope: "Formula | None"  # whose one term is what it multiplies
    partners: tuple[int, ...]  # the earlier random terms with which it is correlated

    @property
    def group(self) -> str:
        return ":".join(self.grouping)

    @property
    def column(self) -> str:
        return self.slope.text if self.slope else "Intercept"

    @property
    def label(self) -> str:
        return f"{self.column} | {self.group}" if self.slope else self.group


@dataclass(frozen=True)
class Formula:
    """Each of the fixed `terms` is a product of `variables`."""

    text: str
    has_intercept: bool
    variables: tuple[Node, ...]
    terms: tuple[Product, ...]
    random: tuple[RandomTerm, ...]

    @classmethod
    def parse(cls, argument: str, text: str) -> "Formula":
        if not isinstance(text, str):
            raise ValueError(f'{argument} must be a formula, such as "~ depth + (1 | stream)"; got {text!r}')
        try:
            return _Expansion().of(text)
        except ValueError as cause:
            raise ValueError(f"in the {argument} formula {text!r}, {cause}") from None
        except RecursionError:
            raise ValueError(f"the {argument} formula is too long, or has too many brackets within brackets") from None

    @property
    def covariates(self) -> list[str]:
        """Those in the fixed terms."""
        return list(dict.fromkeys(name for variable in self.variables for name in covariates_in(variable)))

    @property
    def names(self) -> list[str]:
        """Of every covariate."""
        random = (name for x in self.random for name in (*x.grouping, *(x.slope.covariates if x.slope else ())))
        return list(dict.fromkeys([*self.covariates, *random]))


class _Expansion:
    def __init__(self) -> None:
        self.has_intercept = True
        self.variables: list[Node] = []
        self.places: dict[str, int] = {}
        self.random: list[RandomTerm] = []

    def of(self, text: str) -> Formula:
        if not (right_side := text.strip().removeprefix("~").strip()):
            raise ValueError('there is no term: for a constant, write "~ 1"')
        terms = sorted(self.summed(parse(right_side), True), key=len)
        if not (terms or self.has_intercept):
            raise ValueError("there is no fixed term, not even an intercept")
        if len({(frozenset(x.grouping), x.column) for x in self.random}) < len(self.random):
            raise ValueError("a random term is given twice")
        if len(self.random) > MAX_RANDOM_TERMS:
            raise ValueError(f"there are {len(self.random)} random terms, and the limit is {MAX_RANDOM_TERMS}")
        return self.formula(text, terms)

    def formula(self, text: str, terms: list[Product]) -> Formula:
        used = list(dict.fromkeys(place for term in terms for place in term))
        variables = tuple(self.variables[place] for place in used)
        products = tuple(tuple(map(used.index, term)) for term in terms)
        return Formula(text, self.has_intercept, variables, products, tuple(self.random))

    def summed(self, node: Node, is_added: bool) -> list[Product]:
        """The outermost sum, where alone the intercept and the random terms may be."""
        match node:
            case Constant(0 | 1 as number):
                self.has_intercept = bool(number) == is_added
                return []
            case Operation("|" | "||" as bar, (columns, grouping)) if is_added:
                self.add_random(columns, grouping, is_correlated=bar == "|")
                return []
            case Operation("+" | "-" as sign, operands):
                first = self.summed(operands[0], is_added) if len(operands) == 2 else []
                return _added(sign, first, self.summed(operands[-1], is_added == (sign == "+")))
        return self.terms(node)

    def add_random(self, columns: Node, grouping: Node, is_correlated: bool) -> None:
        inside = _Expansion()
        products = sorted(inside.summed(columns, True), key=len)
        if inside.random or not (products or inside.has_intercept):
            raise ValueError(_RANDOM_FORM)
        slopes = [inside.formula(":".join(label(inside.variables[i]) for i in x), [x]) for x in products]
        for names in self.nested(grouping):
            first = len(self.random)
            for slope in [None] * inside.has_intercept + slopes:
                partners = range(first, len(self.random)) if is_correlated else ()
                self.random.append(RandomTerm(names, slope, tuple(partners)))

    def terms(self, node: Node) -> list[Product]:
        match node:
            case Constant(value):
                raise ValueError(f"{value!r} cannot be a term, or part of one: arithmetic goes inside I()")
            case Operation("|" | "||", _):
                raise ValueError(_RANDOM_FORM)
            case Operation("+" | "-" as sign, (left, right)):
                return _added(sign, self.terms(left), self.terms(right))
            case Operation("+" | "-", _):
                raise ValueError("a term within a product cannot have a sign: arithmetic goes inside I()")
            case Operation(":", (left, right)):
                return _crossed(self.terms(left), self.terms(right))
            case Operation("*", (left, right)):
                first, second = self.terms(left), self.terms(right)
                return _distinct([*first, *second, *_crossed(first, second)])
            case Operation("/", (left, right)):
                outer = self.terms(left)
                return _distinct([*outer, *_crossed([sum(outer, ())], self.terms(right))]) if outer else []
            case Operation("^", (base, Constant(int() | float() as power))) if power >= 1 and power % 1 == 0:
                return _raised(self.terms(base), int(power))
            case Operation("^", _):
                raise ValueError("outside I(), ^ gives interactions, and needs a whole number of at least 1")
        if not covariates_in(node):
            raise ValueError(f"{label(node)} has no covariate in it")
        if repr(node) not in self.places:
            self.places[repr(node)] = len(self.variables)
            self.variables.append(node)
        return [(self.places[repr(node)],)]

    def nested(self, node: Node) -> list[tuple[str, ...]]:
        match node:
            case Name(name) | Call("C", (Name(name),), ()):
                return [(name,)]
            case Operation("/", (left, right)):
                outer = self.nested(left)
                return outer + [outer[-1] + inner for inner in self.nested(right)]
            case Operation(":", (left, right)):
                first, second = self.nested(left), self.nested(right)
                if len(first) == len(second) == 1:
                    return [first[0] + second[0]]
        raise ValueError(_RANDOM_FORM)


def _distinct(terms: Iterable[Product]) -> list[Product]:
    found: dict[frozenset[int], Product] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
        if len(found) > MAX_TERMS:
            raise ValueError(f"there are over {MAX_TERMS} terms, which is the limit")
    return list(found.values())


def _added(sign: str, first: list[Product], second: list[Product]) -> list[Product]:
    if sign == "+":
        return _distinct(first + second)
    removed = set(map(frozenset, second))
    return [term for term in first if frozenset(term) not in removed]


def _crossed(first: list[Product], second: list[Product]) -> list[Product]:
    return _distinct(a + b for a, b in product(first, second))


def _raised(base: list[Product], power: int) -> list[Product]:
    terms = base
    for _ in range(power - 1):
        before, terms = terms, _crossed(terms, base)
        if terms == before:
            break
    return terms
