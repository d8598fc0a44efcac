"""The closed loop  y = P (u + d) + w,  u = F r - C (y + n),  as an interface with named ports."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from tdsl.algebra.delayed import Quasi, Transfer, Transfers


@dataclass(frozen=True)
class Channel:
    """The closed-loop map to output[row] from input[column]. The outputs are y and u, and the inputs r, d, w and n.

    S is y from w, T is -(y from n), CS is -(u from n), PS is y from d, and T_in is -(u from d).
    """

    output: str
    input: str
    row: int = 0
    column: int = 0

    @property
    def name(self) -> str:
        """The two ports, such as "yr"."""
        return self.output + self.input


@dataclass(frozen=True)
class Shape:
    """How many sensors (y, w, n), actuators (u, d) and references (r) a loop has. r[k] is the set-point of y[k]."""

    sensors: int = 1
    actuators: int = 1
    references: int = 1

    def size(self, port: str) -> int:
        return self.actuators if port in "ud" else self.references if port in "re" else self.sensors


class Loop(ABC):
    """One plant under one controller, in exact numbers. A loop is immutable, and pickles."""

    @property
    @abstractmethod
    def plant(self) -> Transfers:
        """P, sensors by actuators."""

    @property
    @abstractmethod
    def controller(self) -> Transfers:
        """C, actuators by sensors."""

    @property
    @abstractmethod
    def reference_path(self) -> Transfers:
        """F, actuators by references."""

    @property
    @abstractmethod
    def order(self) -> int:
        """The number of states of [F, -C], not counting those of a delay."""

    @property
    def shape(self) -> Shape:
        return Shape(len(self.plant), len(self.controller), len(self.reference_path[0]))


class ContinuousLoop(Loop):
    """A loop in continuous time, whose maps are ratios of quasi-polynomials."""

    @property
    @abstractmethod
    def open_characteristic(self) -> Quasi:
        """The function whose zeros are the poles of the plant and of [F, -C], hidden ones included."""

    @property
    @abstractmethod
    def characteristic(self) -> Quasi:
        """That times det(1 + PC). Its zeros are the closed-loop poles."""

    @abstractmethod
    def transfer(self, channel: Channel) -> Transfer:
        """A closed-loop map. It does not exist if the characteristic function is 0."""

    @property
    def has_delay(self) -> bool:
        blocks = (self.plant, self.controller, self.reference_path)
        return any(entry.rational is None for block in blocks for row in block for entry in row)
