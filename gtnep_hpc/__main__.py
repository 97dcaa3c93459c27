"""Starts the `gtnep` command. Ctrl-C is taken over first, since importing takes a while."""

import signal
import sys


def main() -> None:
    was_interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal was_interrupted
        was_interrupted = True
        sys.unraisablehook = lambda _: None  # the exit may strike in a finalizer
        sys.exit(128 + signal.SIGINT)

    is_ignored = signal.getsignal(signal.SIGINT) is signal.SIG_IGN  # as in a background job
    try:
        if not is_ignored:
            signal.signal(signal.SIGINT, interrupt)
        from gtnep_hpc.garbage import collect_seldom

        collect_seldom()
        from gtnep_hpc.cli import main as command

        command.main()
    finally:
        if not is_ignored:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        if was_interrupted:  # a library may have made another error of the exit, or swallowed it
            sys.exit(128 + signal.SIGINT)


if __name__ == "__main__":
    main()
