"""python -m tdsl check FILE...: prove saved designs again."""

import argparse
import sys
from collections.abc import Sequence

from tdsl import TdslError, __version__
from tdsl.api.load import load


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0 if every file is proved, 1 if not, and 2 for a wrong command."""
    parser = argparse.ArgumentParser(prog="python -m tdsl", description="Work with designs saved by design.save.")
    parser.add_argument("--version", action="version", version=f"tdsl {__version__}")
    about = "Prove each design again and print its report. The exit status is 1 unless all are proved."
    check = parser.add_subparsers(dest="command", required=True).add_parser("check", help=about, description=about)
    check.add_argument("files", nargs="+", metavar="FILE")
    files = parser.parse_args(arguments).files
    proved = sum(_check(path) for path in files)
    if len(files) > 1:
        _show(f"{proved} of {len(files)} files proved")
    return 0 if proved == len(files) else 1


def _check(path: str) -> bool:
    try:
        _show(f"{path}: {load(path).report}")
    except TdslError as error:
        _show(f"FAILED {error}" if str(error).startswith(path) else f"FAILED {path}: {error}")
    except OSError as error:
        _show(f"FAILED {path} cannot be read: {error.strerror}")
    else:
        return True
    return False


def _show(text: str) -> None:
    """Print, with escapes for what the terminal cannot show, or would act on."""
    plain = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    print(plain.encode(encoding, "backslashreplace").decode(encoding), flush=True)


if __name__ == "__main__":
    sys.exit(main())
