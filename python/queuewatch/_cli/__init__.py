"""The `queuewatch` command. Each subcommand is the function `command` in a module of its name."""

import gc
import sys


def main() -> None:
    """Runs the command line. Bad input ends it with one message and exit status 2."""
    # Imports make many objects and no garbage. The collector waits until the command begins.
    gc.disable()
    from .. import _checks

    try:
        _checks.extra("queuewatch._cli.app", "cli").run()
    except (ValueError, OSError, ModuleNotFoundError) as error:
        from .._report.account import printable  # a message may quote the file

        print("queuewatch:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(2)
    finally:
        gc.enable()
