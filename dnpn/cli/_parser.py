"""The parser of the command line. A flag that is not given keeps the library's default."""

import argparse
from typing import Any, NoReturn

from .. import __version__
from ._flags import COMMANDS

# Abbreviated flags would break as soon as a later release added a similar one.
_STRICT: dict[str, Any] = {"allow_abbrev": False, "argument_default": argparse.SUPPRESS}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"dnpn: error: {message} (see '{self.prog} --help')\n")


def build_parser() -> argparse.ArgumentParser:
    about = "Find the gene-gene links that differ between two conditions."
    parser = _Parser(prog="dnpn", description=about, **_STRICT)
    parser.add_argument("--version", action="version", version=f"dnpn {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True)
    for name, command in COMMANDS.items():
        subparser = subparsers.add_parser(
            name,
            help=command.help,
            usage=f"dnpn {name} {command.usage}",
            description=f"{command.help.capitalize()}.",
            **_STRICT,
        )
        for file, purpose in command.files.items():
            subparser.add_argument(file, metavar=file.upper(), help=purpose)
        for heading, flags in command.sections.items():
            section = subparser.add_argument_group(heading)
            for flag in flags:
                section.add_argument(flag.spelling, help=flag.help, **flag.parsing)
    return parser


def take(options: dict[str, Any], *names: str) -> dict[str, Any]:
    """Move those of these flags that were given out of a command's options."""
    return {name: options.pop(name) for name in names if name in options}
