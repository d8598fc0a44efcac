"""python -m tdsl: prove saved reports and designs again, or write the page of one."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence

from tdsl import TdslError, __version__
from tdsl.api.load import load
from tdsl.api.report import Report
from tdsl.output.text import visible


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0 if every file is proved, or the page is written; 1 if not; and 2 for a wrong command."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.command == "report":
        if os.path.realpath(options.output) == os.path.realpath(options.file):
            parser.error("the page would replace the file that it is made from: give -o another name")
        return 0 if _run(options.file, options.time_limit, lambda report: _write(report, options.output)) else 1
    proved = sum(
        _run(path, options.time_limit, lambda report: (str(_proof(report)), bool(report))) for path in options.files
    )
    if len(options.files) > 1:
        _show(f"{proved} of {len(options.files)} files proved")
    return 0 if proved == len(options.files) else 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m tdsl", description="Work with saved reports and designs.")
    parser.add_argument("--version", action="version", version=f"tdsl {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    about = "Prove each file again and print its report. The exit status is 1 unless all are proved."
    check = commands.add_parser("check", help=about, description=about)
    check.add_argument("files", nargs="+", metavar="FILE")
    about = "Prove a file again and write its page, as to_html does."
    report = commands.add_parser("report", help=about, description=about)
    report.add_argument("file", metavar="FILE")
    report.add_argument("-o", "--output", required=True, metavar="PAGE", help="the HTML file to write")
    for command in (check, report):
        command.add_argument("--time-limit", type=_seconds, metavar="SECONDS", help="for each file's proof")
    return parser


def _seconds(text: str) -> float:
    try:
        if (seconds := float(text)) >= 0:
            return seconds
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds from 0 up")


def _proof(report: Report) -> Report:
    return Report(report.statement, report.proof)


def _write(report: Report, page: str) -> tuple[str, bool]:
    try:
        report.to_html(page)
    except OSError as error:
        raise TdslError(f"{page} cannot be written: {error.strerror}") from None
    except ImportError as error:
        raise TdslError(str(error)) from None
    return f"{report.verdict}; wrote {page}", True


def _run(path: str, time_limit: float | None, action: Callable[[Report], tuple[str, bool]]) -> bool:
    """Load a file, and print what the action says of it. The result is whether all went well."""
    try:
        text, succeeded = action(load(path, time_limit=time_limit))
    except TdslError as error:
        _show(f"FAILED {error}" if str(error).startswith(path) else f"FAILED {path}: {error}")
    except OSError as error:
        _show(f"FAILED {path} cannot be read: {error.strerror}")
    else:
        _show(f"{'' if succeeded else 'FAILED '}{path}: {text}")
        return succeeded
    return False


def _show(text: str) -> None:
    """Print, with escapes for what the terminal cannot show, or would act on."""
    encoding = sys.stdout.encoding or "utf-8"
    print(visible(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


if __name__ == "__main__":
    sys.exit(main())
