"""What a user sees in the terminal."""

import re
import sys

from tqdm import tqdm

#: The library's advice, and the same for someone who is not writing Python.
_REWORDED = {
    r"anomalies=False": "--no-anomalies",
    r"n_resamples=": "--resamples ",
    r"(correction|missing)=(None|False)": r"--\1 none",
    r"(?:as|with) column=": "with --column or FILE:NAME",
    r"(?:as|with) (missing|dim)=(?![\w'\"[-])": r"with --\1",
    r"missing=(?=-?\d)": "--missing ",
    r"(test|method|correction)=['\"](\w+)['\"]": r"--\1 \2",
    r"CMIsymb\(bins=3\)": "--set independence.bins=3",
    r"rng, unless it is a numpy Generator,": "--seed",
}


def for_the_shell(message: str) -> str:
    """A message with the command's options in place of Python's keywords."""
    for python, shell in _REWORDED.items():
        message = re.sub(rf"(?<!\S){python}", shell, message)
    return message


def readable(text: str, encoding: str | None = None) -> str:
    """Text that can be stored or printed, even if it quotes a file's name in another encoding."""
    return text.encode(encoding or "utf-8", "replace").decode(encoding or "utf-8")


def show(text: str) -> None:
    """Write to stdout."""
    print(readable(text, sys.stdout.encoding))


def say(kind: str, message: object) -> None:
    """Write one line to stderr, without disturbing a progress bar."""
    if isinstance(message, OSError) and message.filename:
        message = f"{message.filename}: {message.strerror}."
    line = for_the_shell(" ".join(str(message).splitlines()))
    tqdm.write(readable(f"{kind}: {line}"), sys.stderr)
