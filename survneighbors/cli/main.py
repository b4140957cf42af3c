"""Running a command, and turning a user's mistake into one message."""

import os
import sys
import warnings
from collections.abc import Sequence

from survneighbors.cli.arguments import build_parser
from survneighbors.cli.messages import in_flags
from survneighbors.cli.output import prepare_console
from survneighbors.errors import InputError


def main(arguments: Sequence[str] | None = None) -> int:
    prepare_console()
    options = build_parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
            options.run(options)
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        _tell("error", f"{error.strerror}: {error.filename}" if error.filename else error)
        return 1
    except (InputError, ImportError) as error:
        _tell("error", error)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _tell(kind: str, message: object) -> None:
    print(f"survneighbors: {kind}: {in_flags(str(message))}", file=sys.stderr)
