"""Evaluates the expressions of a case file by recursive descent, with MATLAB's precedence."""

from dataclasses import dataclass, field

import numpy as np

from admm_grid.readers.matpower import matrices
from admm_grid.readers.matpower.matrices import CONSTANTS, FUNCTIONS, Matrix, matrix, scalar
from admm_grid.readers.matpower.tokens import CodeError, Token
from admm_grid.tables.text import quoted

MAX_DEPTH = 40
MAX_WORK = 300_000_000
"""Elements computed in one file: a few seconds' worth."""

_RANGE, _SIGN, _POWER = 6, 9, 10
_PRECEDENCE = {
    "||": 1, "&&": 2, "|": 3, "&": 4,
    "==": 5, "~=": 5, "!=": 5, "<": 5, "<=": 5, ">": 5, ">=": 5,
    ":": _RANGE, "+": 7, "-": 7, "*": 8, "/": 8, ".*": 8, "./": 8,
    "^": _POWER, ".^": _POWER, "'": _POWER, ".'": _POWER,
}  # fmt: skip


@dataclass
class Workspace:
    variables: dict[str, Matrix | CodeError] = field(default_factory=dict)
    """By dotted name. One that could not be evaluated keeps its error, which counts only if it is used."""
    work: int = 0

    @property
    def exhausted(self) -> bool:
        return self.work > MAX_WORK

    def get(self, name: str, line: int) -> Matrix:
        value = self.variables.get(name)
        if value is None:
            raise CodeError(line, f"{quoted(name)} is not a defined variable or a supported function")
        if isinstance(value, CodeError):
            raise CodeError(value.line, str(value))
        return self.charge(value, line)

    def charge(self, value: Matrix, line: int) -> Matrix:
        self.work += value.values.size
        if self.exhausted:
            raise CodeError(line, f"the file computes more than the limit of {MAX_WORK:,} elements")
        return value


class Evaluator:
    """A cursor over the tokens of one statement."""

    def __init__(self, tokens: list[Token], workspace: Workspace) -> None:
        self._tokens = [*tokens, *[Token("stop", "", tokens[-1].line)] * 2]
        self._position = 0
        self._workspace = workspace
        self._depth = 0
        self._ends: list[int] = []

    @property
    def next(self) -> Token:
        return self._tokens[self._position]

    def take(self) -> Token:
        token = self.next
        self._position += token.kind != "stop"
        return token

    def accept(self, text: str) -> bool:
        return self.next.text == text and bool(self.take())

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self._unexpected()

    def rest(self) -> Matrix:
        """The value of all that is left of the statement."""
        value = self._expression()
        self.expect("")
        return value

    def subscripts(self, indexed: Matrix | None) -> list[Matrix | None]:
        """What stands in parentheses after a matrix, or after a function if `indexed` is None."""
        self.expect("(")
        found: list[Matrix | None] = []
        while True:
            if indexed is None:
                found.append(self._expression())
            elif self.accept(":"):
                found.append(None)
            else:
                whole = not found and self._is_last_subscript()
                self._ends.append(indexed.values.size if whole else indexed.values.shape[min(len(found), 1)])
                found.append(self._expression())
                self._ends.pop()
            if not self.accept(","):
                self.expect(")")
                return found

    def _is_last_subscript(self) -> bool:
        depth, position = 0, self._position
        while depth or self._tokens[position].text not in (",", ")"):
            text = self._tokens[position].text
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            position += 1
        return self._tokens[position].text == ")"

    def _expression(self, above: int = 0, in_row: bool = False) -> Matrix:
        """Operands joined by the operators that bind tighter than `above`."""
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise CodeError(self.next.line, f"the expression is nested deeper than the limit of {MAX_DEPTH} levels")
        value = self._operand(above, in_row)
        while (level := _PRECEDENCE.get(self.next.text, 0)) > above and not (in_row and self._starts_element()):
            operator = self.take()
            if operator.text.endswith("'"):
                value = matrix(value.values.T, operator.line)
            elif level == _RANGE:
                step, stop = 1.0, scalar(self._expression(level, in_row))
                if self.accept(":"):
                    step, stop = stop, scalar(self._expression(level, in_row))
                value = matrix(matrices.span(scalar(value), step, stop), operator.line)
            else:
                value = matrices.combine(operator.text, value, self._expression(level, in_row))
            self._workspace.charge(value, operator.line)
        self._depth -= 1
        return value

    def _starts_element(self) -> bool:
        """In a row, a sign with a blank before it and none after it begins the next element."""
        return self.next.text in ("+", "-") and self.next.spaced and not self._tokens[self._position + 1].spaced

    def _operand(self, above: int, in_row: bool) -> Matrix:
        if self.next.kind not in ("number", "name") and self.next.text not in ("+", "-", "~", "!", "(", "["):
            raise self._unexpected()
        token = self.take()
        if token.kind == "number":
            return matrix(_number(token), token.line)
        if token.kind == "name":
            return self._named(token, called=self.next.text == "(" and not (in_row and self.next.spaced))
        if token.text == "[":
            return self._workspace.charge(self._table(token), token.line)
        if token.text == "(":
            value = self._expression()
            self.expect(")")
            return value
        values, lines = self._expression(max(above, _SIGN), in_row)
        return Matrix(values == 0 if token.text in "~!" else values * float(f"{token.text}1"), lines)

    def _named(self, token: Token, called: bool) -> Matrix:
        name, line = token.text, token.line
        if name not in self._workspace.variables:
            if name == "end" and self._ends:
                return matrix(self._ends[-1], line)
            if name in CONSTANTS:
                return matrix(CONSTANTS[name], line)
            if name in FUNCTIONS and called:
                arguments = [given.values.astype(float) for given in self.subscripts(None) if given is not None]
                try:
                    return self._workspace.charge(matrix(FUNCTIONS[name](*arguments), line), line)
                except TypeError:
                    raise CodeError(line, f"these arguments of {name} are not supported") from None
        value = self._workspace.get(name, line)
        if called:
            return self._workspace.charge(matrices.select(value, self.subscripts(value), line), line)
        return value

    def _table(self, opening: Token) -> Matrix:
        rows: list[Matrix] = []
        size = 0
        while not self.accept("]"):
            if not self.accept(";") and (row := self._row()).values.size:
                rows.append(row)
                size += row.values.size
                matrices.check_size(size)
        if not rows:
            return matrix(np.zeros((0, 0)), opening.line)
        width = matrices.usual_width(rows)
        for row in rows:
            if row.values.shape[1] != width:
                cause = f"this row has {row.values.shape[1]} values where the others have {width}"
                hint = "; decimals take a point, not a comma" if row.values.shape[1] > width else ""
                raise CodeError(int(row.lines[0]), cause + hint)
        return Matrix(np.concatenate([row.values for row in rows]), np.concatenate([row.lines for row in rows]))

    def _row(self) -> Matrix:
        if self.next.kind == "row":
            token = self.take()
            return Matrix(np.array([token.numbers]), np.array([token.line]))
        parts = [self._elements()]
        while True:
            separated = self.accept(",") or self.next.spaced
            if self.next.text in (";", "]"):
                return matrices.beside(parts)
            if not separated:
                raise self._unexpected()
            parts.append(self._elements())

    def _elements(self) -> Matrix:
        """The next element of a row or, for speed, a whole run of plain numbers."""
        line, run = self.next.line, []
        while self.next.kind == "number" and self._ends_element(self._tokens[self._position + 1]):
            run.append(_number(self.take()))
        return matrix(run, line) if run else self._expression(in_row=True)

    @staticmethod
    def _ends_element(token: Token) -> bool:
        return token.text in (",", ";", "]") or (token.kind == "number" and token.spaced)

    def _unexpected(self) -> CodeError:
        if self.next.kind == "stop":
            return CodeError(self.next.line, "the statement ends too early")
        return CodeError(self.next.line, f"{quoted(self.next.text)} is not understood here")


def _number(token: Token) -> float:
    return float(token.text.lower().replace("d", "e"))
