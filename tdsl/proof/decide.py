"""The way into the prover: the verdict on any statement, of one plant or of a set."""

from concurrent.futures import Executor

from tdsl.language.sets import is_set
from tdsl.language.statement import Statement
from tdsl.proof.given import prove_given, value_given
from tdsl.proof.prover import upper_bound
from tdsl.proof.records import Proof
from tdsl.proof.rounding import FINER, MIRRORED
from tdsl.runtime.clock import overtime


def decide(
    statement: Statement, *, progress: bool | None = False, executor: Executor | None = None, stop_early: bool = False
) -> Proof:
    """Decide stability and each requirement. Whatever the time limit cuts short is undecided.

    With `stop_early`, so is whatever a set of plants has left once one violation is found.
    """
    if not is_set(statement):
        return prove_given(statement)
    from tdsl.proof.sets import prove_set

    return prove_set(statement, progress=progress, executor=executor, stop_early=stop_early)


def objective_bound(statement: Statement) -> float | None:
    """A value that the objective is proved to be no worse than, on every plant; None without an objective."""
    goal = statement.maximize if statement.minimize is None else statement.minimize
    if goal is None:
        return None
    if is_set(statement):
        from tdsl.proof.sets import worst_bound

        return worst_bound(statement, goal, greatest=statement.maximize is None)
    with overtime(0.5):
        return value_given(statement, _objective_as_read)[0]


def _objective_as_read(statement: Statement) -> float:
    """The worst over the ways of rounding its irrational constants."""
    cases = map(statement.case, (0, FINER, MIRRORED) if statement.case().rounded and not statement.matched else (0,))
    cost = max(upper_bound(x.loop, x.spec.objective.cost, x.values) for x in cases if x.spec.objective)
    return cost if statement.maximize is None else -cost
