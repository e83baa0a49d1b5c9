"""A store or a checkpoint that is already there: kept, resumed or refused, never lost."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from lisampi.fitting.choices import settled
from lisampi.fitting.request import Request
from lisampi.sampling.checkpoint import Checkpoint, Manifest
from lisampi.spec.specification import Specification
from lisampi.support.errors import LisampiError
from lisampi.support.files import check_writable


def check_output(request: Request, checkpoint: Checkpoint) -> None:
    run, output = request.run, request.output
    check_writable(output)
    if output.exists() and not output.is_file():
        raise LisampiError(f"{output} is not an ordinary file; choose another output")
    if run.overwrite or run.resume or run.dry_run:
        return
    if output.exists():
        raise LisampiError(f"{output} exists; add --overwrite, or choose another output")
    if checkpoint.exists:
        raise LisampiError(
            f"{checkpoint.folder} holds an unfinished fit; add --resume to continue it, "
            "or --overwrite to start again"
        )


def check_resumable(spec: Specification, resumed: Manifest | None, folder: Path) -> None:
    if resumed and (differences := spec.differences(resumed.spec)):
        raise LisampiError(
            f"cannot resume from {folder}: {', and '.join(differences)}; "
            "go back to the earlier data and options, or remove that folder to start afresh"
        )


def is_stored(request: Request, spec: Specification, fingerprint: Callable[[], str]) -> bool:
    """Whether the output holds this very fit. Another is refused, unless overwritten."""
    from lisampi.store import Store

    try:
        stored = Store.open(request.output).spec
    except LisampiError as error:
        differences = [str(error).partition("; ")[0]]
    else:
        asked = settled(spec, stored.options.shards)
        differences = asked.differences(stored)
        differences = differences or replace(asked, fingerprint=fingerprint()).differences(stored)
        if asked.test_fingerprint != stored.test_fingerprint:
            differences.append("--test differs")
    if differences and not request.run.overwrite:
        raise LisampiError(
            f"{request.output} does not hold this fit: {', and '.join(differences)}; "
            "add --overwrite, or choose another output"
        )
    return not differences


def discard_if_stored(checkpoint: Checkpoint, output: Path) -> None:
    """A job killed just after it stored its fit leaves a checkpoint of that same fit."""
    from lisampi.store import Store

    if checkpoint.exists and not checkpoint.manifest().spec.differences(Store.open(output).spec):
        checkpoint.discard()
