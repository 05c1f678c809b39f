"""What every record offers in a notebook: a short summary, and its tables as frames or as LaTeX."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import fields, is_dataclass
from html import escape
from typing import Any, get_args, get_origin, get_type_hints

from admm_grid.errors import InputError
from admm_grid.wording import suggestion

MOST_ROWS_SHOWN = 12
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row these would belong to the line break before it.
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
}


def table_columns(record: type) -> dict[str, list[str]]:
    """Every list of dataclasses in a record is a table."""
    return {
        name: [column.name for column in fields(row)]
        for name, kind in get_type_hints(record).items()
        if get_origin(kind) is list and is_dataclass(row := get_args(kind)[0])
    }


class Displayed:
    def to_frame(self, table: str | None = None) -> Any:
        """One of the record's tables as a pandas DataFrame; by default the main one."""
        columns, rows = self._cells(table, None)
        try:
            import pandas as pd
        except ImportError:
            raise InputError("to_frame needs pandas: pip install pandas") from None
        return pd.DataFrame([[math.nan if cell is None else cell for cell in row] for row in rows], columns=columns)

    def to_latex(self, table: str | None = None, columns: Sequence[str] | None = None, digits: int = 4) -> str:
        """A `tabular` with the rules of the package booktabs. By default it has every column that is not empty."""
        names, rows = self._cells(table, columns)
        filled = [
            place for place in range(len(names)) if columns or not rows or any(row[place] is not None for row in rows)
        ]
        sides = "".join("l" if any(isinstance(row[place], str) for row in rows) else "r" for place in filled)
        head, *body = (" & ".join(_in_latex(row[place], digits) for place in filled) + r" \\" for row in (names, *rows))
        lines = [
            rf"\begin{{tabular}}{{{sides}}}",
            r"\toprule",
            head,
            r"\midrule",
            *body,
            r"\bottomrule",
            r"\end{tabular}",
        ]
        return "\n".join(lines) + "\n"

    def _summary(self) -> Iterable[tuple[str, str]]:
        raise NotImplementedError

    def _main_table(self) -> tuple[str, Sequence[str]]:
        """Its name, and the columns that a summary shows."""
        raise NotImplementedError

    def _shown(self, rows: list[list[Any]]) -> list[list[Any]]:
        return rows

    def _cells(self, table: str | None, columns: Sequence[str] | None) -> tuple[list[str], list[list[Any]]]:
        tables, table = table_columns(type(self)), table or self._main_table()[0]
        if table not in tables:
            raise InputError(f"There is no table '{table}'; {suggestion(table, tables)}")
        for column in columns or ():
            if column not in tables[table]:
                raise InputError(f"The table '{table}' has no column '{column}'; {suggestion(column, tables[table])}")
        names = list(columns or tables[table])
        return names, [[getattr(row, name) for name in names] for row in getattr(self, table)]

    def _repr_html_(self) -> str:
        table, columns = self._main_table()
        rows = self._shown(self._cells(table, columns)[1])
        facts = "".join(_row([key], [value]) for key, value in self._summary() if value)
        body = "".join(_row([], [_in_words(cell, 4) for cell in row]) for row in rows[:MOST_ROWS_SHOWN])
        more = f"<p>… and {len(rows) - MOST_ROWS_SHOWN:,} more: to_frame('{table}')</p>" * (len(rows) > MOST_ROWS_SHOWN)
        main = f"<table>{_row(columns, [])}{body}</table>{more}" if rows else ""
        return f'<div class="tex2jax_ignore mathjax_ignore"><table>{facts}</table>{main}</div>'


def _row(headings: Sequence[str], cells: Sequence[str]) -> str:
    """A notebook would read what lies between two dollar signs as mathematics."""
    side = ' style="text-align: left"' if headings and cells else ""
    parts = [(tag, escape(text)) for tag, texts in (("th", headings), ("td", cells)) for text in texts]
    row = "".join(f"<{tag}{side}>{text.replace('$', '<span>$</span>')}</{tag}>" for tag, text in parts)
    return f"<tr>{row}</tr>".replace("\n", "<br>")


def _in_words(cell: object, digits: int) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.0f}" if abs(cell) >= 10**digits else f"{cell:z.{digits}g}"
    return "" if cell is None else str(cell)


def _in_latex(cell: object, digits: int) -> str:
    text = _in_words(cell, digits)
    if isinstance(cell, float) and math.isfinite(cell):
        number, _, exponent = text.partition("e")
        return rf"${number}\times10^{{{int(exponent)}}}$" if exponent else f"${number}$"
    return "".join(_LATEX.get(character, character) for character in text)
