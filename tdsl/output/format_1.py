"""Format 1, which held a design with placed poles, rewritten as format 2."""

from tdsl.algebra.errors import SpecError
from tdsl.algebra.rational import Rat
from tdsl.output.json_file import Json, Record, check_keys, entry
from tdsl.output.statement_file import coefficient_data, read_polynomial

_KEYS = ("format", "version", "plant", "controller", "poles", "parameters", "constraints", "objective", "unknowns")
_S: Json = ["Bound", "s"]


def migrated(data: Record) -> Record:
    check_keys(data, "the file", _KEYS, ("summary",))
    check_keys(controller := entry(data, "controller", dict), '"controller"', ("num", "den"), ("reference_num",))
    rounded = entry(entry(data, "summary", dict), "rounded", list)
    return {
        **data,
        "version": 2,
        "kind": "design",
        "controller": _path(controller, "num"),
        "reference_path": _path(controller, "reference_num") if "reference_num" in controller else None,
        "sampling": None,
        "matched": bool(rounded),
        "rounded": rounded,
        "parameters": {name: _tree(tree) for name, tree in entry(data, "parameters", dict).items()},
        "constraints": [_tree(tree) for tree in entry(data, "constraints", list)],
        "objective": {sense: _tree(tree) for sense, tree in entry(data, "objective", dict).items()},
    }


def _path(controller: Record, key: str) -> Record:
    """C and F shared a denominator, which could have factors in common with either."""
    if not (den := read_polynomial(controller, "den")):
        raise SpecError("the controller is not proper")
    return coefficient_data(Rat(read_polynomial(controller, key), den))


def _tree(tree: Json) -> Json:
    """Maps have gained an index and an argument, transforms a mark, and measures the shape of their calls."""
    if not isinstance(tree, list):
        return tree
    match [_tree(item) for item in tree]:
        case ["S" | "T" | "CS" | "PS" as name]:
            return [name, ["text", ""], _S]
        case ["y" | "u" | "e" | "r" | "d" | "w" | "n" as name, *inputs]:
            return [name, *(["laplace", x] if _holds_s(x) else x for x in inputs)]
        case ["settling_time" as name, x, ["Float", "0.02"]] | [
            "rise_time" as name,
            x,
            ["Float", "0.1"],
            ["Float", "0.9"],
        ]:
            return [name, x]
        case ["settling_within", x, amount]:
            return ["settling_time", x, ["option", ["text", "within"], amount]]
        case ["rise_time", x, low, high]:
            return ["rise_time", x, ["list", low, high]]
        case other:
            return other


def _holds_s(tree: Json) -> bool:
    return isinstance(tree, list) and (tree[:2] in (_S, ["Symbol", "s"]) or any(map(_holds_s, tree)))
