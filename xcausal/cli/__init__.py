"""The ``xcausal`` command."""

import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import NoReturn

from xcausal.cli.arguments import parse
from xcausal.cli.commands import run_demo, run_flow
from xcausal.cli.terminal import say
from xcausal.errors import CausalWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. A signal lets it clean up, and then kills it."""
    ending = signal.SIGINT

    def stop(number: int, frame: object) -> NoReturn:
        nonlocal ending
        ending = signal.Signals(number)
        for each in heeded:  # a closing terminal hangs up twice, which would cut the cleaning short
            signal.signal(each, signal.SIG_DFL if each == signal.SIGINT else signal.SIG_IGN)
        raise KeyboardInterrupt

    endings = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]
    heeded = [each for each in endings if signal.getsignal(each) != signal.SIG_IGN]  # as by nohup
    before = {each: signal.signal(each, stop) for each in heeded}
    try:
        with warnings.catch_warnings(action="always", category=CausalWarning):
            say_once = cache(say)
            warnings.showwarning = lambda message, *_, **__: say_once("warning", str(message))
            arguments = parse(sys.argv[1:] if argv is None else argv)
            (run_demo if arguments.command == "demo" else run_flow)(arguments)
    except (ValueError, OSError) as error:
        say("error", error)
        return 2
    except KeyboardInterrupt:
        with suppress(OSError):  # the terminal may be gone
            say("error", "Interrupted.")
            sys.stdout.flush()
        # An ordinary exit would wait for every running task, and let a shell's loop go on.
        signal.signal(ending, signal.SIG_DFL)
        signal.raise_signal(ending)
        raise
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)
    return 0
