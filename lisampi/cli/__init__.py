"""The `lisampi` command. It loads the numerical libraries only once a command needs them."""

import errno
import io
import os
import re
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from itertools import pairwise
from typing import Any

import click

from lisampi.cli import streams
from lisampi.cli.common import Session
from lisampi.cli.compare import compare
from lisampi.cli.doctor import doctor
from lisampi.cli.effects import effects
from lisampi.cli.explain import explain
from lisampi.cli.fit import fit
from lisampi.cli.predict import predict, score
from lisampi.cli.report import report
from lisampi.cli.simulate import simulate
from lisampi.cli.summary import summary
from lisampi.parallel import launcher
from lisampi.support.console import Console, say
from lisampi.support.errors import LisampiError, LisampiWarning, Stopped, UsageError
from lisampi.support.machine import spare_address_space
from lisampi.support.stopping import interruptible
from lisampi.support.version import __version__

# The launcher kills all ranks when one fails, so those that are silent let rank 0 go first.
SILENT_RANK_WAIT_SECONDS = 2
HELP = ["-h", "--help"]


@click.group(context_settings={"help_option_names": HELP, "show_default": True})
@click.version_option(__version__, prog_name="lisampi")
def lisampi() -> None:
    """Bayesian Additive Regression Trees for tables too large for one core."""


COMMANDS = (
    simulate,
    fit,
    predict,
    score,
    summary,
    explain,
    effects,
    report,
    doctor,
    compare,
)
for command in COMMANDS:
    lisampi.add_command(command)


@lisampi.result_callback()
def _flush(_result: object) -> None:
    sys.stdout.flush()  # while a failure can still be reported


def main() -> None:
    # No step uses threaded linear algebra, and a pool on each of many ranks slows the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    spare_address_space()
    if streams.launcher_mixes_streams():
        streams.take_turns()
    session = Session()
    try:
        with session.stopper.catching_signals() if "fit" in sys.argv[1:2] else interruptible():
            _run(session)
    except LisampiError as error:
        if session.speaks:
            say(f"{'Stopped' if isinstance(error, Stopped) else 'Error'}: {error}")
        elif not session.joined:
            time.sleep(SILENT_RANK_WAIT_SECONDS)
        sys.exit(error.exit_status)
    except KeyboardInterrupt:
        if session.speaks:
            say("Error: interrupted")
        sys.exit(1)
    except MemoryError:
        say("Error: out of memory; ask for more, or use more ranks and fewer --threads")
        sys.exit(1)


@contextmanager
def _printing_warnings_plainly() -> Iterator[None]:
    usual = warnings.showwarning

    def show(message: Any, category: Any, *place: Any, **line: Any) -> None:
        if issubclass(category, LisampiWarning):
            Console().warn(str(message))
        else:
            usual(message, category, *place, **line)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


@_printing_warnings_plainly()
def _run(session: Session) -> None:
    words = sys.argv[1:]
    if session.speaks:
        _warn_of_standard_streams(words)
    # The doctor joins the other ranks itself, so that it can report a failure to do so.
    among_peers = launcher.may_have_peers() and not ("doctor" in words[:1] or _only_asks(words))
    with session.comm.ending_all_on_failure() if among_peers else nullcontext():
        if not session.speaks:
            sys.stdout = open(os.devnull, "w")  # noqa: SIM115
        try:
            lisampi.main(prog_name="lisampi", obj=session, standalone_mode=False)
        except click.exceptions.NoArgsIsHelpError as error:
            print(error.format_message())
        except click.UsageError as error:
            where = error.ctx.command_path if error.ctx else "lisampi"
            message = " ".join(error.format_message().split())
            raise on_every_rank(UsageError(f"{message} See `{where} --help`.")) from error
        except click.Abort as error:
            if not session.speaks:
                time.sleep(SILENT_RANK_WAIT_SECONDS)
            raise LisampiError("interrupted") from error
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            # Named files report their own failures. Python would try this one again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise LisampiError(
                f"cannot write the output: {error.strerror}; free some space or send it elsewhere"
            ) from error


def _only_asks(words: list[str]) -> bool:
    """For help or the version. Joining MPI would wait for ranks that may never come."""
    if not words or words[0] in (*HELP, "--version"):
        return True
    if words[0] not in lisampi.commands or set(HELP).isdisjoint(words):
        return False
    try:  # the word may be an option's value
        with redirect_stdout(io.StringIO()):
            lisampi.commands[words[0]].make_context(words[0], words[1:], help_option_names=HELP)
    except (click.exceptions.Exit, click.UsageError):
        return True
    return False


def _warn_of_standard_streams(words: list[str]) -> None:
    if _reads_standard_input(words) and launcher.launcher_name() == launcher.HYDRA:
        Console().warn(launcher.STANDARD_INPUT_LIMIT)
    if _prints_a_table(words) and streams.launcher_mixes_streams():
        Console().warn(streams.TABLE_WARNING)


def _prints_a_table(words: list[str]) -> bool:
    return bool(re.search(r" (-o ?|--output[ =])(-|/dev/stdout) ", f" {' '.join(words)} "))


def _reads_standard_input(words: list[str]) -> bool:
    return any(
        word in ("-", "/dev/stdin") and before not in ("-o", "--output")
        for before, word in pairwise(words)
    )


def on_every_rank(error: LisampiError) -> LisampiError:
    """All ranks have the same command line, so all find the same fault in it."""
    error.on_every_rank = True
    return error
