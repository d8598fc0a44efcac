"""Read a saved design, and prove it again."""

from tdsl.algebra.errors import LimitExceeded, SpecError, Undecided
from tdsl.api.design import Design
from tdsl.api.report import Report
from tdsl.output.design_file import NewerFile, Saved, read_design
from tdsl.output.json_file import FilePath, as_path, parse, read_bytes
from tdsl.placement.design.records import Attempt, Outcome
from tdsl.proof import prove, upper_bound

_REMEDY = "Restore the file, or solve the problem and save it again"


def load(path: FilePath) -> Design:
    """The design that `Design.save` wrote, proved again from the file's plant, controller and requirements.

    No text is evaluated and no solver is imported. A file that is damaged, or no longer true, raises SpecError.
    """
    saved = _read(path)
    spec, loop = saved.task.spec, saved.loop.reduced()
    proof = prove(loop, spec, saved.values)
    report = Report(loop, spec, proof, saved.values, saved.parameters)
    if proof.verdict == "violated":
        raise SpecError(f"{path} does not meet its own requirements. {_REMEDY}.\n{report}")
    if proof.verdict == "undecided":
        raise Undecided(f"{path} could not be proved again. {_REMEDY}.\n{report}", report)
    objective = bound = None
    if spec.objective is not None:
        sign = -1 if spec.objective.maximize else 1
        objective = sign * upper_bound(loop, spec.objective.cost, saved.values)
        # Only a solver could confirm the saved bound. One that the design itself refutes is dropped.
        bound = saved.lower_bound
        if bound is not None and sign * (bound - objective) > 1e-6 * max(abs(objective), 1e-6):
            bound = None
    attempt = Attempt(saved.loop, saved.values, proof)
    return Design(
        Outcome(saved.task, saved.poles, attempt, objective, bound, saved.method, saved.reason), saved.parameters
    )


def _read(path: FilePath) -> Saved:
    content = read_bytes(as_path(path))
    try:
        return read_design(parse(content))
    except NewerFile as error:
        raise SpecError(f"{path} is from a newer tdsl: {error}. Upgrade tdsl") from None
    except (SpecError, LimitExceeded) as error:
        raise type(error)(f"{path} cannot be loaded: {error}. {_REMEDY}") from None
    except RecursionError:
        raise LimitExceeded(f"{path} cannot be loaded: it is nested too deeply. {_REMEDY}") from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        # These are how SymPy rejects a tree that it would never have built itself.
        raise SpecError(f"{path} cannot be loaded: an expression in it is malformed ({error}). {_REMEDY}") from error
