"""Runs the statements of a case file, to get its raw tables."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from admm_grid.errors import InputError
from admm_grid.readers.matpower import matrices
from admm_grid.readers.matpower.columns import BRANCH, GEN, INDEX_FUNCTIONS
from admm_grid.readers.matpower.expressions import Evaluator, Workspace
from admm_grid.readers.matpower.matrices import Matrix, matrix
from admm_grid.readers.matpower.tokens import CodeError, Token, statements
from admm_grid.tables.text import quoted, read_text

REQUIRED = ("baseMVA", "bus", "gen", "branch")
READ = (*REQUIRED, "gencost")
_HARMLESS = {"addpath", "clc", "close", "disp", "display", "format", "fprintf", "printf", "tic", "toc", "warning"}
_BLOCKS = {"if", "for", "parfor", "while", "switch", "try"}
_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction"}


@dataclass(frozen=True)
class CaseTables:
    """The matrices as the file leaves them: in MATPOWER's columns and units, unchecked."""

    path: Path
    base_mva: Matrix
    bus: Matrix
    gen: Matrix
    branch: Matrix
    gencost: Matrix | None
    other_fields: tuple[str, ...] = ()
    """The names of the case's other fields that are not empty."""

    def from_format_1(self) -> "CaseTables":
        """A solved case of format 1 has its results where format 2 has capability curves and angle limits."""
        gen, branch = self.gen, self.branch
        if gen.values.shape[1] >= GEN["QC2MAX"]:
            return self
        if branch.values.shape[1] > BRANCH["ANGMAX"]:
            branch = branch._replace(values=branch.values[:, : BRANCH["BR_STATUS"]])
        return replace(self, gen=gen._replace(values=gen.values[:, : GEN["PMIN"]]), branch=branch)


def read_tables(path: Path) -> CaseTables:
    text = read_text(path)
    program = _Program()
    try:
        # A division by zero gives Inf or NaN, as in MATLAB; the tables are checked afterwards.
        with np.errstate(all="ignore"):
            program.run(text)
        base_mva, bus, gen, branch, gencost = map(program.result, READ)
    except CodeError as error:
        raise InputError(f"{path}, line {error.line}: {error}") from None
    if base_mva is None or bus is None or gen is None or branch is None:
        missing = ", ".join(program.prefix + name for name in REQUIRED if program.result(name) is None)
        raise InputError(f"{path}: the file does not define {missing}; expected a MATPOWER case")
    tables = CaseTables(path, base_mva, bus, gen, branch, gencost, program.other_fields())
    return tables.from_format_1() if program.is_format_1 or not program.prefix else tables


@dataclass
class _Block:
    line: int
    running: bool
    settled: bool
    """No later branch of this `if` may run."""


class _Program:
    def __init__(self) -> None:
        self.prefix = "mpc."
        self.is_format_1 = False
        self._workspace = Workspace()
        self._blocks: list[_Block] = []

    def result(self, field: str) -> Matrix | None:
        name = self.prefix + field
        return self._workspace.get(name, 1) if name in self._workspace.variables else None

    def other_fields(self) -> tuple[str, ...]:
        """Without a struct, other variables are the file's own working."""
        fields = (
            name.removeprefix(self.prefix).partition(".")[0]
            for name, value in self._workspace.variables.items()
            if self.prefix and name.startswith(self.prefix) and (isinstance(value, CodeError) or value.values.size)
        )
        return tuple(field for field in dict.fromkeys(fields) if field not in READ)

    def run(self, text: str) -> None:
        for count, tokens in enumerate(statements(text)):
            word = tokens[0].text
            running = not self._blocks or self._blocks[-1].running
            if word == "function" and count == 0:
                self._name_result(tokens)
            elif word == "function":
                break
            elif word == "return" and running:
                return
            elif word in _ENDS:
                del self._blocks[-1:]
            elif word in ("else", "elseif") and self._blocks:
                self._branch(tokens)
            elif word == "if" or (word in _BLOCKS and not running):
                self._blocks.append(_Block(tokens[0].line, running=False, settled=not running))
                self._branch(tokens)
            elif running:
                self._execute(tokens)
        if self._blocks:
            raise CodeError(self._blocks[-1].line, "this block has no 'end'")

    def _name_result(self, header: list[Token]) -> None:
        """Format 2 returns one struct, of any name; format 1 returns the tables one by one."""
        words = [token.text for token in header]
        if "=" in words:
            outputs = [token.text for token in header[1 : words.index("=")] if token.kind == "name"]
            self.prefix = f"{outputs[0]}." if outputs and "bus" not in outputs else ""

    def _branch(self, tokens: list[Token]) -> None:
        block = self._blocks[-1]
        block.running = not block.settled and (tokens[0].text == "else" or self._holds(tokens))
        block.settled |= block.running
        if block.running and tokens[0].text == "else" and tokens[1:]:
            self._execute(tokens[1:])

    def _holds(self, tokens: list[Token]) -> bool:
        with self._evaluating(tokens) as code:
            code.take()
            condition = code.rest().values
        return bool(condition.size and condition.all())

    def _execute(self, tokens: list[Token]) -> None:
        first, words = tokens[0], [token.text for token in tokens]
        variables = self._workspace.variables
        if first.text in _BLOCKS:
            raise CodeError(first.line, f"'{first.text}' blocks are not supported; assign to whole columns instead")
        if first.text == "[" and words[-2:-1] == ["="] and words[-1] in INDEX_FUNCTIONS:
            names = [token.text for token in tokens[1:-2] if token.kind == "name" or token.text == "~"]
            numbers = INDEX_FUNCTIONS[words[-1]].values()
            variables |= {name: matrix(number, first.line) for name, number in zip(names, numbers, strict=False)}
        elif first.text == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                variables |= {name: matrix(number, first.line) for name, number in constants.items()}
        elif first.kind == "name" and "=" in words and f"{first.text}." != self.prefix:
            self._assign(tokens)
        elif first.text == "clear":
            for name in list(variables):
                if words[1:] in ([], ["all"]) or name.partition(".")[0] in words[1:]:
                    del variables[name]
        elif not self._changes_nothing(words):
            raise CodeError(
                first.line,
                f"the statement {quoted(_source(tokens))} is not understood and may change the data; "
                "remove it, or write the finished case with MATPOWER's savecase",
            )

    def _changes_nothing(self, words: list[str]) -> bool:
        variables = self._workspace.variables
        if words[1:] in (["=", "struct"], ["=", "struct", "(", ")"], ["=", "[", "]"]):
            return not any(name.startswith(self.prefix) for name in variables)
        shown = len(words) == 1 and (words[0] in variables or f"{words[0]}." == self.prefix)
        return shown or words[0] in _HARMLESS

    def _assign(self, tokens: list[Token]) -> None:
        name, line = tokens[0].text, tokens[0].line
        if name == f"{self.prefix}version":
            self.is_format_1 = tokens[-1].text.strip("'\"") == "1"
        try:
            with self._evaluating(tokens) as code:
                code.take()
                if code.accept("="):
                    value = code.rest()
                else:
                    target = self._workspace.get(name, line)
                    subscripts = code.subscripts(target)
                    code.expect("=")
                    if [token.text for token in tokens[-3:]] == ["=", "[", "]"]:
                        value = matrices.delete(target, subscripts)
                    else:
                        value = matrices.assign(target, subscripts, code.rest(), line)
            self._workspace.variables[name] = self._workspace.charge(value, line)
        except CodeError as error:
            # Names, fuels and other extras need not be understood, unless the tables come to depend on them.
            if name in (self.prefix + field for field in REQUIRED) or self._workspace.exhausted:
                raise
            self._workspace.variables[name] = error.with_traceback(None)

    @contextmanager
    def _evaluating(self, tokens: list[Token]) -> Iterator[Evaluator]:
        code = Evaluator(tokens, self._workspace)
        try:
            yield code
        except ValueError as error:
            raise CodeError(code.next.line, str(error)) from None


def _source(tokens: list[Token]) -> str:
    return "".join(" " * token.spaced + token.text for token in tokens[:40]).strip()
