"""What pole placement returns."""

from dataclasses import dataclass

from tdsl.algebra.polynomials import Pole, Poly
from tdsl.language.statement import Statement
from tdsl.numeric.arrays import Reals
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.lifting.methods import Method
from tdsl.placement.lifting.records import Lifted
from tdsl.proof.records import Proof
from tdsl.system.rational import RationalLoop


@dataclass(frozen=True)
class Compiled:
    """A model and its polynomial conditions. `x` is a design as a point of them, once there is one."""

    model: ConvexModel
    lifted: Lifted
    x: Reals | None = None


@dataclass(frozen=True)
class Placement:
    """Where a design came from. `loop` has the plant that it was made for, less any dead time, and exactly the poles.

    `lower_bound` has the user's sign: when maximising, it lies above the objective. A loaded design has no `compiled`.
    """

    poles: tuple[Pole, ...]
    two_dof: bool
    loop: RationalLoop
    lower_bound: float | None
    method: Method | None
    reason: str
    compiled: Compiled | None = None

    @property
    def q(self) -> Poly:
        """The Youla-Kucera parameter: d = d0 - a q, where deg d0 < deg a."""
        return -(self.loop.d // self.loop.a)


@dataclass(frozen=True)
class Placed:
    """A statement with its controller, the proof of it, and the proved value of its objective."""

    statement: Statement
    proof: Proof
    objective: float | None
    origin: Placement
