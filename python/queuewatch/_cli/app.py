"""Assembles the subcommands."""

import gc
import importlib
import os
import sys
import warnings
from typing import Annotated

import typer

from .. import __version__

COMMANDS = ("monitor", "watch", "inspect", "design", "changepoint", "regimes", "validate")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"queuewatch {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Tell early, at a false-alarm rate you choose, that a queue's load has changed."""
    # What the imports made stays to the end, so no collection need look at it, not even the one at exit.
    gc.freeze()
    gc.enable()


def run() -> None:
    app = typer.Typer(
        callback=_options, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    # A command starts sooner without the imports of the others.
    for name in [name for name in COMMANDS if [name] == sys.argv[1:2]] or COMMANDS:
        app.command(name)(importlib.import_module(f"{__package__}.{name}").command)
    warnings.formatwarning = lambda message, *_, **__: f"queuewatch: warning: {message}\n"
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="queuewatch")
    finally:
        try:
            sys.stdout.flush()
        except BrokenPipeError:  # the reader has all it wants
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
