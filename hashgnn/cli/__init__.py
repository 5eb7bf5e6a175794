"""The `hashgnn` command. Commands import the library when they run, so `--help` is instant."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

import hashgnn
from hashgnn.cli import console
from hashgnn.cli.classify import classify
from hashgnn.cli.demo import demo
from hashgnn.cli.embed import embed
from hashgnn.cli.evaluate import graphs, links, nodes
from hashgnn.cli.info import info
from hashgnn.cli.inspect import inspect
from hashgnn.cli.plot import plot
from hashgnn.cli.predict import predict
from hashgnn.cli.run import run
from hashgnn.cli.sections import Sectioned
from hashgnn.cli.similar import similar
from hashgnn.core.errors import HashGNNError, is_out_of_memory

app = typer.Typer(
    context_settings={"help_option_names": ["-h", "--help"]},
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
measure = typer.Typer(help="Measure a method on held-out data.", rich_markup_mode=None)
for command in (inspect, embed, similar, classify, predict, plot, run, demo, info):
    app.command(cls=Sectioned)(command)
for command in (links, nodes, graphs):
    measure.command(cls=Sectioned)(command)
app.add_typer(measure, name="evaluate")


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Embed graphs with random hashes, in milliseconds and with no training."""
    if version or context.invoked_subcommand is None:
        print(f"hashgnn {hashgnn.__version__}" if version else context.get_help())
        raise typer.Exit


def _skip_last_collection() -> None:
    """Skip the slow garbage collection at exit, unless Triton is loaded and needs it."""
    dispatch = sys.modules.get("hashgnn.ops.dispatch")  # Importing it here would load torch.
    if dispatch is None or not dispatch.needs_last_collection():
        gc.freeze()


def main() -> None:
    """Run the command. An error that the user can fix is printed as one line on stderr."""
    # Importing torch and Numba would otherwise trigger hundreds of garbage collections.
    gc.set_threshold(200_000)
    atexit.register(_skip_last_collection)
    try:
        with console.reporting():
            status = app(prog_name="hashgnn", standalone_mode=False)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 141
    except (typer.Abort, KeyboardInterrupt):
        status = 130
    except (HashGNNError, OSError) as error:
        status = console.fail(str(error))
    except Exception as error:
        if hasattr(error, "format_message"):  # A usage error; typer exports no base class for them.
            status = console.fail(f"{error.format_message()} See --help.", status=2)
        elif is_out_of_memory(error):
            status = console.fail(f"Out of memory ({error}); lower --dim.")
        else:
            raise
    sys.exit(status)
