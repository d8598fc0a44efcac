"""The size limits of the paper's methods."""

from collections.abc import Iterable

from tdsl.algebra.errors import LimitExceeded

MAX_LAMBDA_DEGREE = 100
"""The highest degree of a polynomial in λ alone."""

MAX_ORDER = 8
"""The highest relaxation order on the cylinder. The degree of a response, and of ψ, is at most twice that."""

MAX_ARCS = 400

MIN_EPSILON = 1e-12
"""ψ's coefficients are floats, so it cannot fit much closer."""

MAX_SIZE = 40_000_000
"""The greatest SOS size."""


def sos_size(gram_sizes: Iterable[int]) -> int:
    """Σ (n (n + 1) / 2)² over the n × n Gram matrices: the entries of the dense blocks that Clarabel factors."""
    return sum((size * (size + 1) // 2) ** 2 for size in gram_sizes)


def check_size(size: int, remedy: str) -> None:
    if size > MAX_SIZE:
        raise LimitExceeded(f"the SOS size is {size:,}, past the limit of {MAX_SIZE:,}: {remedy}")


def check_degree(method: str, source: object, degree: int, limit: int, first_remedy: str = "") -> None:
    if degree > limit:
        raise LimitExceeded(
            f"{method} lifts {source} to degree {degree}, past the limit of {limit}: {first_remedy}choose poles that "
            "are small multiples of one number, or use method=Segments()"
        )
