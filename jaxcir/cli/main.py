"""The entry point: one report and status 0, or one message and status 2."""

import gc
import io
import os
import sys
from collections.abc import Sequence

from jaxcir.cli.options import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(argv)
    gc.set_threshold(200_000, 20, 100)  # nearly all that the command makes lasts until it ends
    try:
        from jaxcir.cli.commands import run

        output = run(options)
        if isinstance(sys.stdout, io.TextIOWrapper):
            # A name must never stop the report; and data for other programs are always UTF-8.
            sys.stdout.reconfigure(encoding=None if options.format == "text" else "utf-8", errors="backslashreplace")
        print(output, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
        return 1
    except (ValueError, OSError) as error:
        cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else error
        print(f"jaxcir: error: {cause}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
