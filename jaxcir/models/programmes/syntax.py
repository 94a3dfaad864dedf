"""The text of a formula as a tree, by R's grammar. No part of it is ever run as Python."""

import ast
import re
from dataclasses import dataclass
from typing import Any

_TOKEN = re.compile(
    r"""\s*(?:
        `(?P<quoted>[^`]+)`
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
      | (?P<name>[^\W\d][\w.]*)
      | (?P<text>"[^"\\\n]*"|'[^'\\\n]*')
      | (?P<sign>\*\*|\|\||[<>=!]=|[-+*/:^(),|&!<>=])
    )""",
    re.VERBOSE,
)
_TRUTHS = {"TRUE": True, "FALSE": False, "True": True, "False": False}
_SYNONYMS = {"factor": "C", "as.factor": "C", "**": "^"}
COMPARISONS = {"==": ast.Eq, "!=": ast.NotEq, "<": ast.Lt, "<=": ast.LtE, ">": ast.Gt, ">=": ast.GtE}
# How tightly each operator binds, between two operands and before one.
_INFIX = {"|": 1, "||": 1, "&": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, ":": 7, "^": 9}
_PREFIX = {"!": 3, "+": 8, "-": 8}
# Terms are labelled as Python would write them.
_BINARY = {"|": ast.BitOr, "&": ast.BitAnd, "+": ast.Add, "-": ast.Sub, "*": ast.Mult, "/": ast.Div, "^": ast.Pow}
_UNARY = {"!": ast.Not, "+": ast.UAdd, "-": ast.USub}


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Constant:
    value: float | str


@dataclass(frozen=True)
class Operation:
    sign: str
    operands: tuple["Node", ...]


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...]


Node = Name | Constant | Operation | Call


def parse(text: str) -> Node:
    parser = _Parser(text.strip())
    tree = parser.expression(0)
    if not parser.take("end"):
        raise parser.confusion()
    return tree


def label(node: Node) -> str:
    return ast.unparse(_as_python(node))


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.place = text, 0

    def peek(self) -> tuple[str, str, int]:
        """The next token's kind, which for a sign is itself; its text; and where it ends."""
        if self.place == len(self.text):
            return "end", "", self.place
        token = _TOKEN.match(self.text, self.place)
        if token is None or token.lastgroup is None:
            raise self.confusion()
        word = token[token.lastgroup]
        return _SYNONYMS.get(word, word) if token["sign"] else token.lastgroup, word, token.end()

    def take(self, kind: str) -> bool:
        found, _, end = self.peek()
        self.place = end if found == kind else self.place
        return found == kind

    def confusion(self) -> ValueError:
        rest = self.text[self.place :].strip()
        if not rest:
            return ValueError("a term or a closing bracket is missing at the end")
        hint = "nothing goes before the ~" if rest.startswith("~") else "put an unusual name between backticks"
        return ValueError(f"{rest!r} is not understood: {hint}")

    def expression(self, tightness: int) -> Node:
        """As far as the first operator that binds no more tightly than this."""
        left, compares = self.operand(), False
        while _INFIX.get(sign := self.peek()[0], 0) > tightness:
            if compares and sign in COMPARISONS:
                raise ValueError("comparisons cannot be chained: join them with &")
            self.take(sign)
            # Powers alone group from the right.
            left, compares = Operation(sign, (left, self.expression(_INFIX[sign] - (sign == "^")))), sign in COMPARISONS
        return left

    def operand(self) -> Node:
        kind, word, _ = self.peek()
        if kind not in ("(", "number", "text", "name", "quoted", *_PREFIX):
            raise self.confusion()
        self.take(kind)
        if kind in _PREFIX:
            return Operation(kind, (self.expression(_PREFIX[kind]),))
        if kind == "(":
            inside = self.expression(0)
            if not self.take(")"):
                raise self.confusion()
            return inside
        if kind == "number":
            return Constant(int(word) if word.isdecimal() and len(word) < 19 else float(word))
        if kind == "text":
            return Constant(word[1:-1])
        if kind == "name" and self.take("("):
            return self.call(_SYNONYMS.get(word, word))
        return Constant(_TRUTHS[word]) if kind == "name" and word in _TRUTHS else Name(word)

    def call(self, function: str) -> Call:
        arguments, keywords = list[Node](), list[tuple[str, Node]]()
        while not self.take(")"):
            if (arguments or keywords) and not self.take(","):
                raise self.confusion()
            argument = self.expression(0)
            if isinstance(argument, Name) and self.take("="):
                keywords.append((argument.name, self.expression(0)))
            else:
                arguments.append(argument)
        return Call(function, tuple(arguments), tuple(keywords))


def _as_python(node: Node) -> Any:
    match node:
        case Name(name):
            return ast.Name(name)
        case Constant(value):
            return ast.Constant(value)
        case Call(function, arguments, keywords):
            named = [ast.keyword(name, _as_python(x)) for name, x in keywords]
            return ast.Call(ast.Name(function), [*map(_as_python, arguments)], named)
        case Operation(sign, (operand,)):
            return ast.UnaryOp(_UNARY[sign](), _as_python(operand))
        case Operation(sign, (left, right)) if sign in COMPARISONS:
            return ast.Compare(_as_python(left), [COMPARISONS[sign]()], [_as_python(right)])
        case Operation(sign, (left, right)) if sign in _BINARY:
            return ast.BinOp(_as_python(left), _BINARY[sign](), _as_python(right))
        case Operation("||"):
            raise ValueError("|| is for random terms, and cannot be inside a function: for a choice write |")
    raise ValueError("a colon joins terms, and cannot be inside a function: for a product write *")
