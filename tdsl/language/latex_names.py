"""Users' names in LaTeX. SymPy passes a name through as it is, so one such as "100%" would break the formula."""

import re
from typing import Any

from sympy import Symbol

_PLAIN = re.compile(r"\w+(_\{[\w,]+\})?")
_ESCAPES = {"\\": r"\backslash ", "^": r"\hat{\ }", "~": r"\sim ", " ": r"\ "} | {c: f"\\{c}" for c in "#$%&_{}"}


class _Names(dict[Symbol, str]):
    def get(self, symbol: Symbol, default: Any = None) -> Any:
        if symbol in self or _PLAIN.fullmatch(symbol.name):
            return super().get(symbol, default)
        letters = (c if c.isalnum() else _ESCAPES.get(c, f"{{{c}}}") for c in symbol.name if c.isprintable())
        return rf"\mathtt{{{''.join(letters)}}}"


def quote_names(printer: Any) -> None:
    """Make a LaTeX printer set, from here on, each name that is not a plain word character by character."""
    printer._settings["symbol_names"] = _Names(printer._settings["symbol_names"])
