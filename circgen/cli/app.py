"""The ``circgen`` command: its subcommands, and the one place where errors become messages."""

import atexit
import contextlib
import gc
import sys
import warnings

import typer

from circgen import progress
from circgen.cli import batch, designs, export, large_signal, parts, reproduce, simulate, synthesis, tuning
from circgen.cli.streams import spell_out_missing_symbols
from circgen.errors import CircgenError, CircgenWarning
from circgen.files import inputs_protected
from circgen.version import __version__

app = typer.Typer(
    help="Netlists, S-parameters and noise for magnetless RF circulators. Start with: circgen run table1",
    epilog="`circgen COMMAND --help` tells more, and `circgen --version` prints the version.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for module in (simulate, designs, parts, large_signal, tuning, synthesis, batch, export, reproduce):
    app.add_typer(module.commands)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and exit with 0 (done), 1 (a simulation or a check failed) or 2 (bad input)."""
    # Not a Typer option: parsing one ahead of every subcommand would double the time that --help takes.
    if (sys.argv[1:] if arguments is None else arguments) == ["--version"]:
        print(f"circgen {__version__}")
        sys.exit(0)
    if arguments is None:  # a process of its own: spare the collector's scans of the libraries, first and last
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    spell_out_missing_symbols()
    said: set[str] = set()

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings(), contextlib.ExitStack() as stack:
            warnings.simplefilter("always", CircgenWarning)
            warnings.showwarning = show_warning
            stack.enter_context(inputs_protected())
            stack.enter_context(progress.shown() if sys.stderr.isatty() else progress.logged())
            app(args=arguments, prog_name="circgen")
    except CircgenError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except MemoryError:
        print("error: out of memory. Ask for less, or allow more memory.", file=sys.stderr)
        sys.exit(1)
