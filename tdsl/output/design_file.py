"""The file of a report or a design, as plain data."""

from dataclasses import dataclass

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.language.statement import Statement
from tdsl.output.format_1 import migrated
from tdsl.output.json_file import Json, Record, check_keys, entry, parse, render, shown
from tdsl.output.placement_file import placement_notes, poles_data, read_placement
from tdsl.output.statement_file import KEYS, NOTES, StatementReader, statement_data
from tdsl.placement.origin import Placement
from tdsl.runtime.version import VERSION

FORMAT, FORMAT_VERSION = "tdsl design", 2


class NewerFile(SpecError):
    """The file was written by a later tdsl."""


@dataclass(frozen=True)
class Saved:
    """A file's contents. A design has a `reason`, and a report has None. Nothing here is proved."""

    statement: Statement
    reason: str | None = None
    placement: Placement | None = None

    @property
    def kind(self) -> str:
        return "report" if self.reason is None else "design"


def file_text(saved: Saved, summary: str) -> str:
    """The JSON, in ASCII. What could not be read again is refused."""
    try:
        text = render(_data(saved, summary)) + "\n"
        read_file(parse(text.encode("ascii")))
    except (SpecError, LimitExceeded) as error:
        raise type(error)(f"the {saved.kind} cannot be saved: {error}") from None
    return text


def _data(saved: Saved, summary: str) -> Record:
    notes: Record = {} if saved.reason is None else {"reason": saved.reason}
    notes |= {} if saved.placement is None else placement_notes(saved.placement)
    return {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "tdsl": VERSION,
        "kind": saved.kind,
        **statement_data(saved.statement),
        "poles": None if saved.placement is None else poles_data(saved.placement),
        "summary": {**notes, "text": list(summary.splitlines())},
    }


def read_file(content: Json) -> Saved:
    data = _current(content)
    check_keys(data, "the file", ("format", "version", "kind", *KEYS, "poles"), ("tdsl", *NOTES, "summary"))
    if data["kind"] not in ("report", "design"):
        raise SpecError(f'"kind" is {shown(data["kind"])}, not "report" or "design"')
    reader = StatementReader(data)
    statement = reader.statement()
    placement = None if data["poles"] is None else read_placement(data, statement, reader)
    reason = entry(entry(data, "summary", dict), "reason", str)
    return Saved(statement, reason if data["kind"] == "design" else None, placement)


def _current(data: Json) -> Record:
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise SpecError(f'it is not a design or a report: it lacks "format": "{FORMAT}"')
    version = data.get("version")
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise SpecError(f'"version" is {shown(version)}, not a format version')
    if version > FORMAT_VERSION:
        raise NewerFile(f"it has format version {version}, and this tdsl reads up to version {FORMAT_VERSION}")
    return migrated(data) if version == 1 else data
