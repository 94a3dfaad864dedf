"""Commands, quoted for the shell that the user is in."""

import os
import re
import shlex
import sys
from collections.abc import Iterable

_PLAIN_ON_WINDOWS = re.compile(r"[\w.:/\\=+-]+")


def as_command(words: Iterable[str]) -> str:
    # Git Bash and Cygwin set SHELL.
    is_windows = sys.platform == "win32" and "SHELL" not in os.environ
    return " ".join(map(_for_windows, words)) if is_windows else shlex.join(words)


def _for_windows(word: str) -> str:
    """Double quotes suit both cmd and PowerShell, except that the second expands $ and ` inside them."""
    if _PLAIN_ON_WINDOWS.fullmatch(word):
        return word
    if re.search('[$`"]', word) and "PROMPT" not in os.environ:  # which only cmd sets
        return "'" + word.replace("'", "''") + "'"
    # Before a quotation mark, backslashes come in pairs.
    return '"' + re.sub(r'(\\*)("|$)', lambda found: 2 * found[1] + 2 * found[2], word) + '"'
