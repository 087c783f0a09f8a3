"""The `splitbench` command. Each command imports what it needs only once it runs."""

import atexit
import errno
import gc
import os
import sys

import typer

from bench.cli import advise, audit, export, fit, helpers, studies
from bench.errors import InputError, require_compiler
from reports.files import OverwriteError

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)

app = typer.Typer(
    help="Compare split range, baton, multi-setpoint and model predictive control on equal terms.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(advise.advise)
app.command()(studies.run)
app.command("list")(helpers.list_all)
app.add_typer(helpers.new, name="new")
app.command()(helpers.check)
app.command()(fit.fit)
app.command()(audit.audit)
app.command()(helpers.design)
app.command()(export.export)
app.command()(studies.tune)
app.command()(studies.robustness)
app.command()(studies.suite)
app.command()(studies.report)
app.callback()(helpers.version)


def main() -> None:
    # Before NumPy loads: its idle threads spin, and the work here is single-threaded.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries make a million objects that live to the end. Collecting among them is wasted.
    gc.set_threshold(200_000, 100)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that lacks τ or ° must not end the run
            stream.reconfigure(errors="replace")
    try:
        require_compiler()
        app(prog_name="splitbench")
    except (InputError, OverwriteError) as error:
        _refuse(str(error))
    except OSError as error:
        if error.filename is None and error.errno not in _NO_ROOM:
            raise
        path = error.filename or "a file cannot be written"
        _refuse(f"{path}: {error.strerror}. Check the path, its permissions and the free space.")


def _refuse(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(2)
