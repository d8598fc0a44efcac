"""Users' names in LaTeX. SymPy passes a name through as it is, so one such as "100%" would break the formula."""

import re

from sympy import Symbol
from sympy.printing.latex import LatexPrinter

_PLAIN = re.compile(r"\w+(_\{[\w,]+\})?")
_ESCAPES = {"\\": r"\backslash ", "^": r"\hat{\ }", "~": r"\sim ", " ": r"\ "} | {c: f"\\{c}" for c in "#$%&_{}"}


class _Names(dict[Symbol, str]):
    def get(self, symbol: Symbol, default: object = None) -> object:  # type: ignore[override]
        return super().get(symbol, default) if symbol in self or _PLAIN.fullmatch(symbol.name) else quoted(symbol.name)


def quoted(text: str) -> str:
    """Any text, set character by character."""
    letters = (c if c.isalnum() else _ESCAPES.get(c, f"{{{c}}}") for c in text if c.isprintable())
    return rf"\mathtt{{{''.join(letters)}}}"


def quote_names(printer: LatexPrinter) -> None:
    """Make a LaTeX printer quote, from here on, each name that is not a plain word."""
    printer._settings["symbol_names"] = _Names(printer._settings["symbol_names"])
