"""The feedback loop  y = P (u + d) + w,  u = F r - C (y + n)."""

from dataclasses import dataclass

from tdsl.algebra.polynomials import Poly


@dataclass(frozen=True)
class Loop:
    """P = b/a, C = d/c and F = f/c. Nothing is cancelled between them, so hidden modes stay in z."""

    a: Poly
    b: Poly
    c: Poly
    d: Poly
    f: Poly

    @property
    def z(self) -> Poly:
        """The characteristic polynomial."""
        return self.a * self.c + self.b * self.d

    def numerator(self, channel: str) -> Poly:
        """The numerator, over z, of a closed-loop map. It is linear in (c, d, f).

        A channel is named by its output and its input: S is yw, T is -yn, CS is -un and PS is yd.
        """
        match channel:
            case "yr":
                return self.b * self.f
            case "yd":
                return self.b * self.c
            case "yw":
                return self.a * self.c
            case "yn" | "ud":
                return -self.b * self.d
            case "ur":
                return self.a * self.f
            case "uw" | "un":
                return -self.a * self.d
        raise KeyError(channel)

    def reduced(self) -> "Loop":
        """The same loop with [F, -C] in lowest terms and c monic."""
        common = self.c.gcd(self.d).gcd(self.f) * self.c.leading_coefficient()
        return Loop(self.a, self.b, self.c // common, self.d // common, self.f // common)
