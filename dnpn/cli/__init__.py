"""The command line. Its commands and flags are public; its Python names are not.

`_flags.py` lists the flags of each command. A command is a function of a dict that holds the flags
that were given. It takes its own out of that dict, and passes the rest to the library.
"""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from ._demo import demo
from ._fit import fit
from ._modules import modules
from ._parser import build_parser
from ._replicate import replicate
from ._respell import as_flags
from ._scan import scan

_COMMANDS = {command.__name__: command for command in (demo, fit, modules, replicate, scan)}
_MISTAKES = ValueError, KeyError, TypeError, MemoryError, OSError, ImportError


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. A user's mistake gives one line and the exit status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a label's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    options = vars(build_parser().parse_args(argv))
    command = _COMMANDS[options.pop("command")]
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _report("warning", message)
        try:
            command(options)
            sys.stdout.flush()
        except BrokenPipeError:  # as after `| head`; the files are already written
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except _MISTAKES as error:
            _report("error", error.args[0] if isinstance(error, KeyError) else error)
            return 2
        except KeyboardInterrupt:
            _report("error", "interrupted")
            return 130
    return 0


def _report(kind: str, message: object) -> None:
    print(f"dnpn: {kind}: {as_flags(' '.join(str(message).split()))}", file=sys.stderr)
