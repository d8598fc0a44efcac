"""JSON files: read within limits, and written whole or not at all."""

import json
import os
import shutil
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias, TypeVar

from tdsl.algebra.errors import LimitExceeded, SpecError

MAX_BYTES = 16 * 2**20
"""The largest file that is read or written."""

FilePath = str | os.PathLike[str]
Json: TypeAlias = "None | bool | int | float | str | list[Json] | dict[str, Json]"
Record: TypeAlias = "dict[str, Json]"
Kind = TypeVar("Kind", dict, list, str, bool)

_KIND_NAMES = {dict: "an object", list: "a list", str: "text", bool: "true or false"}


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise SpecError(f'{path!r} is not a file name: give one, such as "design.json"')
    return Path(path)


def read_bytes(path: Path) -> bytes:
    """The file, or enough of it to see that it is too large."""
    with path.open("rb") as file:
        return file.read(MAX_BYTES + 1)


def parse(content: bytes) -> Json:
    """The data in UTF-8, UTF-16 or UTF-32 text, with or without a byte-order mark."""
    if len(content) > MAX_BYTES:
        raise LimitExceeded(f"it is larger than {MAX_BYTES // 2**20} MiB, the limit for a file")
    if not content.strip():
        raise SpecError("it is empty")
    try:
        return json.loads(content, object_pairs_hook=_object, parse_float=_number, parse_constant=_constant)
    except RecursionError:
        raise LimitExceeded("it is nested too deeply") from None
    except SpecError:
        raise
    except ValueError as error:
        raise SpecError(f"it is not valid JSON ({error})") from None


def check_keys(data: Record, place: str, required: Iterable[str], optional: Iterable[str] = ()) -> None:
    """An unknown key is refused, since a misspelt one would silently drop what it holds."""
    if missing := [key for key in required if key not in data]:
        raise SpecError(f"{place} lacks the entry {shown(missing[0])}")
    if unknown := sorted(data.keys() - {*required, *optional}):
        raise SpecError(f"{place} has the unknown entry {shown(unknown[0])}")


def entry(data: Record, key: str, kind: type[Kind]) -> Kind:
    """The entry, which must be of that kind. One that is left out is empty."""
    value = data.get(key, kind())
    if not isinstance(value, kind):
        raise SpecError(f'"{key}" is {shown(value)}, not {_KIND_NAMES[kind]}')
    return value


def texts(data: Record, key: str) -> list[str]:
    if not all(isinstance(item, str) for item in entry(data, key, list)):
        raise SpecError(f'"{key}" is not a list of text')
    return entry(data, key, list)


def shown(value: Json) -> str:
    """A piece of a file, short enough for a message."""
    text = ascii(value[:3] if isinstance(value, list) else value)
    return text if len(text) <= 60 else text[:57] + "..."


def render(data: Json, indent: str = "") -> str:
    """JSON with each entry, constraint and line of text on a line of its own, so that files compare well."""
    inner = indent + "  "
    if isinstance(data, dict) and data:
        lines = [f"{inner}{json.dumps(key)}: {_value(key, value, inner)}" for key, value in data.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    return json.dumps(data, allow_nan=False)


def write_atomically(path: Path, content: bytes) -> None:
    """Write beside the file and then rename, so that a failure leaves what was there."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise SpecError(f"{path} is a folder or a device: give the name of a file")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        if draft.exists():
            draft.unlink()


def _value(key: str, value: Json, indent: str) -> str:
    if key in ("constraints", "matrix", "parts", "text") and isinstance(value, list) and value:
        return "[\n" + ",\n".join(f"{indent}  {json.dumps(item)}" for item in value) + f"\n{indent}]"
    return render(value, indent)


def _object(pairs: list[tuple[str, Json]]) -> dict[str, Json]:
    data: dict[str, Json] = {}
    for key, value in pairs:
        if key in data:
            raise SpecError(f"the entry {key[:60]!a} appears twice")
        data[key] = value
    return data


def _number(text: str) -> float:
    """JSON has one kind of number, and some tools write 2 as 2.0."""
    value = float(text)
    return int(value) if value.is_integer() else value


def _constant(name: str) -> None:
    raise SpecError(f"it is not valid JSON ({name} is not a number)")
