"""Runs the `mordell` program."""

import signal
import sys

from mordell import _native


def main() -> int:
    # The program handles Ctrl-C itself. Python's handler would raise an exception once it ends.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(["mordell", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
