"""Parsing a script into statements, blocks and functions.

A statement that cannot be parsed still says which variables it assigns, so that only they become unknown.
"""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from scmadesign.formats.contents import at_line
from scmadesign.formats.limits import Budget
from scmadesign.formats.matlab.script import syntax
from scmadesign.formats.matlab.script.expression_parser import ExpressionParser, ParseError, parse_expression
from scmadesign.formats.matlab.script.syntax import IGNORED, Reference, Statement
from scmadesign.formats.matlab.script.tokens import (
    BLOCK_ENDS,
    BLOCK_STARTS,
    CLAUSE_STARTS,
    CLOSERS,
    OPENERS,
    Token,
    split_statements,
)
from scmadesign.formats.matlab.script.values import Unknown

_WITH_EXPRESSION = ("if", "elseif", "while", "switch", "case", "for", "parfor")
_ASSIGNMENT_SIGN = re.compile(r"(?:\.?[-+*/^|&])?=")
# In `global a = 1` and `load J=6.mat`, the sign does not make an assignment of the whole statement.
_COMMAND_WITH_SIGN = re.compile(r" ?(?:global|persistent|load|run|source|eval) \w")


def parse_script(source: str) -> list[Statement]:
    """Return the statements outside any function, and the outermost functions, in the order of the file."""
    parser = _StatementParser(source)
    pieces: list[Statement | None] = []  # None is an `end` that closes no block.
    while parser.pending:
        pieces += parser.body(depth=0)
        if parser.next_word == "function":
            pieces.append(parser.function())
        elif parser.pending and parser.pending.popleft()[0].text in BLOCK_ENDS:
            pieces.append(None)
    # Either all of a file's functions have an `end` or none has, and only in the first case can they nest.
    return _with_functions_nested(pieces) if None in pieces else list(filter(None, pieces))


def _with_functions_nested(pieces: list[Statement | None]) -> list[Statement]:
    statements: list[Statement] = []
    unclosed: list[syntax.Function] = []
    budget = Budget()
    for piece in pieces:
        if piece is None:
            del unclosed[-1:]
        elif isinstance(piece, syntax.Function):
            budget.visit(len(unclosed))
            (unclosed[-1].nested if unclosed else statements).append(piece)
            unclosed.append(piece)
        else:
            (unclosed[-1].body if unclosed else statements).append(piece)
    return statements


class _StatementParser:
    def __init__(self, source: str) -> None:
        self._budget = Budget()
        self.pending: deque[list[Token]] = deque()
        for tokens in split_statements(source):
            self._budget.visit()
            self.pending.append(tokens)

    @property
    def next_word(self) -> str:
        """The keyword that the next statement starts with, if it does."""
        return self.pending[0][0].text if self.pending and self.pending[0][0].kind == "keyword" else ""

    def body(self, depth: int) -> list[Statement]:
        """Parse statements up to the next keyword that ends them."""
        statements: list[Statement] = []
        while self.pending and (not self.next_word or self.next_word in BLOCK_STARTS):
            statements.append(self._block(depth + 1) if self.next_word else _simple(self.pending.popleft()))
        return statements

    def function(self) -> syntax.Function:
        """Parse `function [outputs] = name(inputs)` and its body."""
        keyword, *header = self.pending.popleft()
        sign = next((index for index, token in enumerate(header) if token.text == "="), -1)
        outputs, (name, *inputs) = _names(header[: sign + 1]), _names(header[sign + 1 :]) or [""]
        return syntax.Function(keyword.line, name, inputs, outputs, self.body(depth=0))

    def _block(self, depth: int) -> syntax.Block:
        self._budget.visit(depth)
        keyword, *header = self.pending.popleft()
        counter, header = _counter(header) if keyword.text in ("for", "parfor") else ((), header)
        block = replace(self._clause(keyword, header, depth), targets=counter)
        while self.next_word in CLAUSE_STARTS:
            word, *header = self.pending.popleft()
            block.clauses.append(self._clause(word, header, depth))
        if self.next_word == "function":
            raise at_line(keyword.line, f"this {keyword.text} has no end before the next function")
        if self.next_word in BLOCK_ENDS and (rest := self.pending.popleft()[1:]):
            self.pending.appendleft(rest)
        return block

    def _clause(self, keyword: Token, header: list[Token], depth: int) -> syntax.Block:
        expression, uses = None, syntax.Uses()
        if keyword.text == "arguments":
            return syntax.Block(keyword.line, keyword.text, None, list(self._declared_arguments()))
        if keyword.text == "catch" and len(header) == 1:
            header = [*header, Token("symbol", "=", keyword.line, False)]  # `catch err` assigns to err.
        if keyword.text in _WITH_EXPRESSION:
            parser = ExpressionParser(header, keyword.line)
            try:
                expression = parser.expression()
                # A statement may follow with no comma between, as in `if loud CB = 2 * CB; end`.
                if (rest := header[parser.position :]) and rest[0].kind != "name" and rest[0].text != "[":
                    raise ParseError(rest[0])
                header, uses = rest, _uses(header[: parser.position])
            except ParseError as error:
                expression = error.node
        if header:
            self.pending.appendleft(header)
        return syntax.Block(keyword.line, keyword.text, expression, self.body(depth), uses=uses)

    def _declared_arguments(self) -> Iterator[Statement]:
        while self.pending and not self.next_word:
            first = self.pending.popleft()[0]
            yield _unsupported_assignment([first], first.line)


def _counter(header: list[Token]) -> tuple[tuple[Reference, ...], list[Token]]:
    """Split `j = 1:6`, or `(j = 1:6)`, into the variable and the rest."""
    if len(header) > 1 and header[0].text == "(" and header[-1].text == ")":
        header = header[1:-1]
    if len(header) < 2 or header[0].kind != "name" or header[1].text != "=":
        return (), header
    return (Reference(header[0].line, header[0].text, []),), header[2:]


def _simple(tokens: list[Token]) -> Statement:
    """Parse an assignment or a command, and note what it uses."""
    statement = _assignment_or_command(tokens := _without_increment(tokens))
    if isinstance(statement, syntax.Assignment):
        uses = _uses(tokens)
        targets = {target.name for target in statement.targets} - statement.names_read
        return replace(statement, uses=replace(uses, names=uses.names - targets))
    # In `save run.mat CB` the words are text.
    has_words = re.match(r" -?[\w'\"]", statement.rest) and tokens[0].kind == "name"
    words = [token._replace(kind="text") for token in tokens[1:] if token.kind != "symbol"]
    return replace(statement, uses=_uses([tokens[0], *words] if has_words else tokens))


def _without_increment(tokens: list[Token]) -> list[Token]:
    """Rewrite Octave's `a++` and `++a` as `a += 1`."""
    if len(tokens) > 2 and not _signs(tokens):
        for (sign, second), target in ((tokens[-2:], tokens[:-2]), (tokens[:2], tokens[2:])):
            if _is_increment(sign, second):
                return [*target, sign._replace(text=f"{sign.text}="), Token("number", "1", sign.line, True)]
    return tokens


def _is_increment(first: Token, second: Token) -> bool:
    return first.text == second.text in ("+", "-") and not second.follows_space


def _signs(tokens: list[Token]) -> list[int]:
    """The places of the assignment signs outside any brackets."""
    return [index for index, token in _outside_brackets(tokens) if _ASSIGNMENT_SIGN.fullmatch(token.text)]


def _uses(tokens: list[Token]) -> syntax.Uses:
    blank = Token("symbol", "", 0, False)
    padded = [blank, blank, *tokens, blank, blank]
    is_name = [token.kind == "name" and padded[index - 1].text != "." for index, token in enumerate(padded)]
    names = {token.text for token, counts in zip(padded, is_name, strict=True) if counts}
    outer_signs, assigned = {index + 2 for index in _signs(tokens)}, set()
    for index, token in enumerate(tokens, 2):
        if token.text.endswith("=") and _ASSIGNMENT_SIGN.fullmatch(token.text) and index not in outer_signs:
            if not is_name[index - 1]:
                assigned = set(names)
                break
            assigned.add(padded[index - 1].text)
        elif _is_increment(token, padded[index + 1]) and "number" not in (
            padded[index - 1].kind,
            padded[index + 2].kind,
        ):
            assigned = set(names)
            break
    if names & {"eval", "evalc", *syntax.CALLS_BY_TEXT}:
        names.update(*(re.findall(r"\w+", token.text) for token in tokens if token.kind == "text"))
    has_handle = "str2func" in names or any(token.text == "@" for token in tokens)
    return syntax.Uses(frozenset(names), frozenset(assigned), has_handle)


def _assignment_or_command(tokens: list[Token]) -> syntax.Assignment | syntax.Command:
    line, spelled = tokens[0].line, "".join(" " * token.follows_space + token.text for token in tokens)
    signs = [] if _COMMAND_WITH_SIGN.match(spelled) else _signs(tokens)
    if not signs:
        return syntax.Command(line, tokens[0].text, spelled.lstrip()[len(tokens[0].text) :])
    left, sign, right = tokens[: signs[-1]], tokens[signs[-1]].text, tokens[signs[-1] + 1 :]
    source, targets = parse_expression(right, line), _targets(left, line)
    if targets is None or (sign != "=" and left[0].text == "["):
        return _unsupported_assignment(left, line)
    if sign == "=":
        return syntax.Assignment(line, source, targets=targets, names_read=frozenset(_names(right)))
    source = syntax.Chain(line, targets[0], [(sign[:-1], source)])  # Octave's `a += b` is `a = a + b`.
    return syntax.Assignment(line, source, targets=targets, names_read=frozenset([targets[0].name]))


def _targets(left: list[Token], line: int) -> tuple[Reference, ...] | None:
    """Parse `a(1)` or `[a, ~, b]`. Return None for anything else, such as the `a = b` of `a = b = 1`."""
    if left and left[0].text == "[":
        left = [token._replace(kind="name", text=IGNORED) if token.text == "~" else token for token in left]
    parsed = parse_expression(left, line)
    items = parsed.rows[0] if isinstance(parsed, syntax.Brackets) and len(parsed.rows) == 1 else [parsed]
    targets = tuple(item for item in items if isinstance(item, Reference))
    return targets if len(targets) == len(items) else None


def _unsupported_assignment(left: list[Token], line: int) -> syntax.Assignment:
    """Assign an unknown value to every variable that the tokens may stand for."""
    is_list = bool(left) and left[0].text == "["
    names = _names(left if is_list else [token for _, token in _outside_brackets(left)])
    reason = syntax.Constant(line, Unknown("this form of assignment is not supported"))
    return syntax.Assignment(line, reason, targets=tuple(Reference(line, name, []) for name in names))


def _outside_brackets(tokens: list[Token]) -> Iterator[tuple[int, Token]]:
    depth = 0
    for index, token in enumerate(tokens):
        depth += (token.text in OPENERS) - (token.text in CLOSERS)
        if depth <= 0:
            yield index, token


def _names(tokens: list[Token]) -> list[str]:
    return [token.text for token in tokens if token.kind == "name" or token.text == "~"]
