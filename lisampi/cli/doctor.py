"""lisampi doctor"""

from pathlib import Path

import click

from lisampi.cli.common import Session
from lisampi.support.errors import LisampiError


@click.command()
@click.argument("folder", type=click.Path(path_type=Path), default=".")
@click.pass_obj
def doctor(session: Session, folder: Path) -> None:
    """Check MPI, the launcher and an output FOLDER. Start it as you would start a fit."""
    from lisampi.cli.checkup import FAILED, check_up

    failed = []
    for check in check_up(lambda: session.comm, folder):
        if session.speaks:
            # At once: a wrong MPI library may abort the job before the next line.
            print(f"{check.verdict:8}{check.subject + ':':15}{check.text}", flush=True)
        if check.verdict == FAILED:
            failed.append(check.subject)
    if failed:
        raise LisampiError(f"failed checks: {', '.join(failed)}; their lines name the remedies")
