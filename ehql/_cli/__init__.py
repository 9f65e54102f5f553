"""The ``ehql`` command.

A command is a module in `COMMANDS`. It has a ``NAME``, a docstring whose first line is its
entry in the list of commands, ``add_arguments(parser)``, and ``run(args)``, which returns the
exit status. It imports anything slow inside ``run``, so that help stays quick.
"""

import sys
from collections.abc import Sequence

import ehql
from ehql._base.errors import EhqlError, suggestion
from ehql._base.spelling import calling_from
from ehql._cli import (
    apply,
    check_backend,
    console,
    demo,
    describe,
    impute,
    plugins,
    pool,
    sensitivity,
)
from ehql._cli.parser import Parser

COMMANDS = [demo, impute, describe, pool, sensitivity, apply, plugins, check_backend]


def build_parser() -> Parser:
    parser = Parser(prog="ehql", description=ehql.__doc__, epilog="Start with: ehql demo")
    parser.add_argument("--version", action="version", version=f"ehql {ehql.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in COMMANDS:
        about = command.__doc__ or ""
        own = commands.add_parser(command.NAME, help=about.partition("\n")[0], description=about)
        command.add_arguments(own)
        own.set_defaults(run=command.run, parser=own)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    with console.tidy(), calling_from("shell"):
        try:
            status = _run(list(sys.argv[1:] if argv is None else argv))
            console.flush()
        except EhqlError as error:
            console.complain(error)
            return console.MISTAKE
        except KeyboardInterrupt:
            console.say("Interrupted.")
            return console.INTERRUPTED
        except BrokenPipeError:
            console.abandon(sys.stdout)
            return console.BROKEN_PIPE
        except MemoryError:
            console.complain("There is not enough memory. Use fewer rows, columns or imputations.")
            return console.FAILURE
    return status


def _run(words: list[str]) -> int:
    names = [command.NAME for command in COMMANDS]
    if words and not words[0].startswith("-") and words[0] not in names:
        raise EhqlError(f"There is no command {words[0]!r}. {suggestion(words[0], names)}")
    try:
        args, extra = (parser := build_parser()).parse_known_args(words or ["--help"])
    except SystemExit:  # Help or the version has been shown.
        return 0
    if extra:
        getattr(args, "parser", parser).reject(extra)
    if "run" not in args:
        parser.error("name a command")
    return args.run(args)
