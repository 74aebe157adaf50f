"""Parsing one expression, with MATLAB's precedence and its rules for spaces inside brackets."""

import contextlib
from collections.abc import Iterator

import numpy as np

from scmadesign.formats.contents import shown
from scmadesign.formats.limits import MAX_DEPTH
from scmadesign.formats.matlab.script import operators, syntax
from scmadesign.formats.matlab.script.syntax import Node
from scmadesign.formats.matlab.script.tokens import Token
from scmadesign.formats.matlab.script.values import Unknown
from scmadesign.formats.text.decoding import parse_real

# Binary operators, from the loosest to the tightest. Signs bind tighter still, and powers tightest of all.
_LEVELS = ("||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / \\ .* ./ .\\")
_PRECEDENCE = {operator: level for level, listed in enumerate(_LEVELS) for operator in listed.split()}
_TRANSPOSES, _POWERS = ("'", ".'"), ("^", ".^")


class ParseError(Exception):
    """The tokens are a mistake, or a part of the language that is not supported."""

    def __init__(self, token: Token) -> None:
        what = shown(token.text) if token.text else "the end of the statement"
        self.node = syntax.Constant(token.line, Unknown(f"{what} is not understood here"))


def parse_expression(tokens: list[Token], line: int) -> Node:
    """Return the tree of tokens that are one whole expression, or else an unknown constant."""
    parser = ExpressionParser(tokens, line)
    try:
        expression = parser.expression()
        parser.expect("")
    except ParseError as error:
        return error.node
    return expression


class ExpressionParser:
    """A parser by recursive descent. `position` is the number of tokens that it has taken."""

    def __init__(self, tokens: list[Token], line: int) -> None:
        self.position = 0
        self._tokens = tokens
        self._past_the_end = Token("end", "", tokens[-1].line if tokens else line, False)
        self._spaces_divide = [False]  # For each open bracket: whether it is [ ] or a cell's { }.

    def expression(self, least_level: int = 0) -> Node:
        """Parse operands joined by operators that bind at least as tightly as `least_level`."""
        left = self._signed()
        while (level := self._next_level()) >= least_level:
            links: list[tuple[str, Node]] = []
            while self._next_level() == level:
                links.append((self._next().text, self.expression(level + 1)))
            if _LEVELS[level] != ":":
                left = syntax.Chain(left.line, left, list(links))
            elif len(links) <= 2:
                left = syntax.Operation(
                    left.line, operators.make_range, [left, *(bound for _, bound in links)]
                )
            else:
                raise ParseError(Token("symbol", ":", left.line, False))
        return left

    def expect(self, text: str) -> None:
        """Take a token that must come next."""
        if not self._take(text):
            raise ParseError(self._peek())

    def _next_level(self) -> int:
        """The precedence of the operator that comes next, or -1 if none does."""
        # [1 -2] has two elements, while [1 - 2] and [1-2] have one.
        if self._peek().text in ("+", "-") and self._starts_element() and not self._peek(1).follows_space:
            return -1
        return _PRECEDENCE.get(self._peek().text, -1)

    def _signed(self, is_exponent: bool = False) -> Node:
        if self._peek().text not in operators.PREFIXES:
            return self._operand() if is_exponent else self._powers()
        sign, second = self._next(), self._peek()
        # Octave takes --a to change a, where MATLAB sees two signs.
        if sign.text == second.text in ("+", "-") and not second.follows_space:
            raise ParseError(sign._replace(text=2 * sign.text))
        with self._nested(self._spaces_divide[-1]):
            operand = self._signed(is_exponent)
        # The two also disagree on the order in a^-b^c.
        if is_exponent and self._peek().text in _POWERS + _TRANSPOSES:
            raise ParseError(self._peek())
        return syntax.Operation(sign.line, operators.PREFIXES[sign.text], [operand])

    def _powers(self) -> Node:
        base = self._operand()
        links: list[tuple[str, Node | None]] = []
        while operator := self._take(*_POWERS, *_TRANSPOSES):
            links.append((operator, self._signed(is_exponent=True) if operator in _POWERS else None))
        return syntax.Chain(base.line, base, links) if links else base

    def _operand(self) -> Node:
        token = self._next()
        if token.kind == "number":
            size = parse_real(token.text.rstrip("ijIJ"))
            is_imaginary = token.text[-1] in "ijIJ" and size != 0
            return syntax.Constant(token.line, np.array([[complex(0, size) if is_imaginary else size]]))
        if token.kind == "text":
            quote = token.text[0]
            return syntax.Constant(token.line, token.text[1:-1].replace(2 * quote, quote))
        if token.text == "end":
            return syntax.End(token.line)
        if token.kind == "name":
            return syntax.Reference(token.line, token.text, list(self._steps()))
        if token.text in ("[", "{"):
            with self._nested(spaces_divide=True):
                return syntax.Brackets(token.line, self._rows(), is_cell=token.text == "{")
        if token.text != "(":
            raise ParseError(token)
        with self._nested(spaces_divide=False):
            inner = self.expression()
        self.expect(")")
        return inner

    def _steps(self) -> Iterator[syntax.Step]:
        while not self._starts_element() and (mark := self._take("(", "{", ".")):
            if mark != ".":
                with self._nested(spaces_divide=False):
                    items = self._subscripts()
                yield syntax.Subscripts(items, in_braces=mark == "{")
            elif self._peek().kind == "name":
                yield self._next().text
            else:
                raise ParseError(self._peek())

    def _subscripts(self) -> list[Node]:
        items: list[Node] = []
        while not self._take(")", "}"):
            if items:
                self.expect(",")
            items.append(syntax.COLON if self._take(":") else self.expression())
        return items

    def _rows(self) -> list[list[Node]]:
        rows: list[list[Node]] = [[]]
        is_divided = True
        while not self._take("]", "}"):
            if mark := self._take(";", ","):
                rows += [[]] if mark == ";" else []
            elif is_divided or self._starts_element():
                rows[-1].append(self.expression())
            else:
                raise ParseError(self._peek())
            is_divided = bool(mark)
        return [row for row in rows if row]

    @contextlib.contextmanager
    def _nested(self, spaces_divide: bool) -> Iterator[None]:
        if len(self._spaces_divide) > MAX_DEPTH:
            raise ParseError(self._peek())
        self._spaces_divide.append(spaces_divide)
        yield
        self._spaces_divide.pop()

    def _starts_element(self) -> bool:
        return self._spaces_divide[-1] and self._peek().follows_space

    def _peek(self, ahead: int = 0) -> Token:
        index = self.position + ahead
        return self._tokens[index] if index < len(self._tokens) else self._past_the_end

    def _next(self) -> Token:
        self.position += 1
        return self._peek(-1)

    def _take(self, *texts: str) -> str | None:
        """Take the next token if it is one of these, and return its text."""
        return (self._next().text or "end") if self._peek().text in texts else None
