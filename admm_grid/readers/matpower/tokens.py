"""Splits the text of a case file into statements of tokens."""

import re
from collections.abc import Iterator
from typing import NamedTuple

MAX_TOKENS = 2_000_000
"""A table row of plain numbers counts as one."""

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<comment>[%\#].*|$)
    | (?P<continuation>\.\.\..*)
    | (?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
    | (?P<name>[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*)
    | (?P<text>(?<![\w.)\]}'])'(?:[^']|'')*+'|"(?:[^"]|"")*+")
    | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||.)
    )""",
    re.VERBOSE,
)
_PLAIN_ROW = re.compile(r"[-+0-9.eE \t,]+")
_DECIMAL_COMMA = re.compile(r"[0-9][ \t]+-?[0-9]+,0[0-9]")
_CLOSING = {"(": ")", "[": "]", "{": "}"}


class CodeError(Exception):
    """Code that cannot be evaluated. The caller adds the file's name."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    spaced: bool = True
    """Follows a blank, which tells [1 -2] from [1-2]."""
    numbers: tuple[float, ...] = ()
    """The values of a "row" token: a whole line of plain numbers."""


def statements(text: str) -> Iterator[list[Token]]:
    statement: list[Token] = []
    brackets: list[Token] = []
    continued = False
    count = 0
    for number, line in _code_lines(text):
        in_table = bool(brackets) and brackets[-1].text == "[" and not continued
        if in_table and "," in line and _DECIMAL_COMMA.search(line.partition("%")[0]):
            # If every row has them, the table is still rectangular and nothing else would notice.
            raise CodeError(number, "this row has decimal commas; decimals take a point")
        row = _plain_row(line) if in_table else ()
        continued = False
        for token in [Token("row", "", number, True, row)] if row else _tokens(line, number):
            count += 1
            if count > MAX_TOKENS:
                raise CodeError(number, f"the file has more than the limit of {MAX_TOKENS:,} terms")
            if token.kind == "continuation":
                continued = True
            elif token.text in (";", ",") and not brackets:
                if statement:
                    yield statement
                statement = []
            else:
                _match_brackets(token, brackets)
                statement.append(token)
    if brackets:
        raise CodeError(brackets[-1].line, f"this '{brackets[-1].text}' is never closed; is the file cut short?")
    if statement:
        yield statement


def _code_lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines that are not comments or blank."""
    depth = 0
    for number, line in enumerate(text.replace("\u2212", "-").split("\n"), 1):
        line = line.strip()
        if line in ("%{", "#{"):
            depth += 1
        elif depth:
            depth -= line in ("%}", "#}")
        elif line and line[0] not in "%#":
            yield number, line


def _plain_row(line: str) -> tuple[float, ...]:
    """The numbers of a line that holds nothing else. Nearly all of a large file takes this short cut."""
    code = line.partition("%")[0].rstrip("; \t")
    if not _PLAIN_ROW.fullmatch(code) or ",," in "".join(code.split()):
        return ()
    try:
        return tuple(map(float, code.replace(",", " ").split()))
    except ValueError:
        return ()


def _tokens(line: str, number: int) -> Iterator[Token]:
    """A line's tokens, and then a semicolon unless it is continued."""
    for match in _TOKEN.finditer(line):
        kind = str(match.lastgroup)
        if kind == "comment":
            break
        yield Token(kind, match[kind], number, match.start(kind) > match.start() or match.start() == 0)
        if kind == "continuation":
            return
    yield Token("symbol", ";", number)


def _match_brackets(token: Token, brackets: list[Token]) -> None:
    if token.text in _CLOSING:
        brackets.append(token)
    elif token.text in (")", "]", "}"):
        if not brackets:
            raise CodeError(token.line, f"this '{token.text}' closes nothing")
        opening = brackets.pop()
        if _CLOSING[opening.text] != token.text:
            raise CodeError(
                token.line, f"this '{token.text}' does not close the '{opening.text}' of line {opening.line}"
            )
