"""The loop with one sensor, one actuator and no delay, as five polynomials."""

from dataclasses import dataclass

from tdsl.algebra.delayed import Quasi, Transfer, Transfers
from tdsl.algebra.polynomials import Poly
from tdsl.algebra.rational import Rat
from tdsl.system.loop import Channel, ContinuousLoop, Shape


@dataclass(frozen=True)
class RationalLoop(ContinuousLoop):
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

    def numerator(self, channel: Channel) -> Poly:
        """The numerator, over z, of a closed-loop map. It is linear in (c, d, f)."""
        match channel.name:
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

    def reduced(self) -> "RationalLoop":
        """The same loop with [F, -C] in lowest terms and c monic."""
        common = self.c.gcd(self.d).gcd(self.f) * self.c.leading_coefficient()
        return RationalLoop(self.a, self.b, self.c // common, self.d // common, self.f // common)

    @property
    def plant(self) -> Transfers:
        return ((Transfer.of(Rat(self.b, self.a)),),)

    @property
    def controller(self) -> Transfers:
        return ((Transfer.of(Rat(self.d, self.c)),),)

    @property
    def reference_path(self) -> Transfers:
        return ((Transfer.of(Rat(self.f, self.c)),),)

    @property
    def order(self) -> int:
        return int(self.c.degree())

    @property
    def shape(self) -> Shape:
        return Shape()

    @property
    def has_delay(self) -> bool:
        return False

    @property
    def open_characteristic(self) -> Quasi:
        return Quasi.of(self.a * self.c)

    @property
    def characteristic(self) -> Quasi:
        return Quasi.of(self.z)

    def transfer(self, channel: Channel) -> Transfer:
        return Transfer(Quasi.of(self.numerator(channel)), self.characteristic)
