"""Lays out a report as text in a terminal and as HTML in a notebook."""

import html
import textwrap
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Block: TypeAlias = dict[str, str] | pd.DataFrame | list[str]  # facts, a table, or paragraphs
_NARROWEST = 72


class Page:
    """A report that is a sequence of blocks. Empty blocks are left out."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        blocks = [block for block in self._blocks() if len(block)]
        tables = [_text(block, 0) for block in blocks if isinstance(block, pd.DataFrame)]
        width = max([_NARROWEST, *(len(line) for table in tables for line in table.splitlines())])
        rule = "-" * width
        return "\n".join([rule, *(f"{_text(block, width)}\n{rule}" for block in blocks)])

    def _repr_html_(self) -> str:
        body = "".join(_html(block) for block in self._blocks() if len(block))
        # The classes keep MathJax from reading dollar signs in users' names.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _text(block: Block, width: int) -> str:
    if isinstance(block, pd.DataFrame):
        return _cells(block).to_string(col_space=11)
    if isinstance(block, list):
        return "\n".join(textwrap.fill(line, width, subsequent_indent="  ") for line in block)
    margin = max(map(len, block)) + 4
    lines = (f"{name + ':':<{margin}}{value}" for name, value in block.items())
    return "\n".join(textwrap.fill(line, width, subsequent_indent=" " * margin) for line in lines)


def _html(block: Block) -> str:
    if isinstance(block, pd.DataFrame):
        return _cells(block).to_html(border=0)
    if isinstance(block, list):
        return "".join(f"<p>{html.escape(paragraph)}</p>" for paragraph in block)
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    rows = (cell("th", html.escape(k)) + cell("td", html.escape(v)) for k, v in block.items())
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with every cell as text, and without its blank columns."""
    text = table.map(_cell)
    if "p-value" in table:
        text["p-value"] = table["p-value"].map(lambda p: "" if np.isnan(p) else f"{p:.4f}")
    return text.loc[:, (text != "").any()]


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    if np.isnan(value):
        return ""
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e6 else f"{value:.3e}"
