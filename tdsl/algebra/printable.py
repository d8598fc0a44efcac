"""Text that standard output can take, whatever its encoding."""

import sys

_PLAIN = str.maketrans(
    {
        "≈": "~", "±": "+-", "×": "x", "·": "*", "→": "->", "∞": "oo", "°": " deg", "≤": "<=", "≥": ">=", "−": "-",
        "²": "^2", "³": "^3", "…": "...", "ω": "w", "λ": "lambda", "θ": "theta", "τ": "tau", "ε": "epsilon",
        "ψ": "psi", "σ": "sigma", "π": "pi", "Σ": "sum",
    }
)  # fmt: skip


def printable(text: str) -> str:
    """The text as it is, or spelt in ASCII where output is redirected to a narrow encoding, as it is on Windows."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return spelt_out(text, encoding)
    return text


def spelt_out(text: str, encoding: str = "ascii") -> str:
    """The text with ASCII for its mathematical signs, and escapes for whatever else the encoding lacks."""
    return text.translate(_PLAIN).encode(encoding, "backslashreplace").decode(encoding)
