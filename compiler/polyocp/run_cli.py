"""The command polyocp-run."""

from __future__ import annotations

import contextlib
import signal
import sys
from pathlib import Path

import click

GAVE_BACK = 3  # the exit status


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--auto", is_flag=True, help="Take control, and write the inputs to the plant.")
@click.option("--check", is_flag=True, help="Check the file and its tags, show them, and stop.")
@click.option("--samples", type=click.IntRange(min=1), metavar="N", help="Stop after N samples.")
@click.version_option(package_name="polyocp")
def main(file: Path, auto: bool, check: bool, samples: int | None) -> None:
    """Run a generated solver against the live plant that FILE, in TOML, describes.

    It watches and logs. It writes to the plant only with --auto, or while the file's mode tag says
    so. Ctrl-C stops it, and leaves the inputs as they are.
    """
    # Imported late, so that --help is quick.
    from polyocp.deployment.live import starting
    from polyocp.deployment.live.clock import Clock
    from polyocp.deployment.live.display import Display
    from polyocp.deployment.live.link import RefusedError

    clock = Clock()
    for name in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(name) is not signal.SIG_IGN or name is not signal.SIGHUP:  # nohup
            signal.signal(name, lambda *_: setattr(clock, "stopped", True))
    try:
        with contextlib.closing(Display(sys.stdout, clock)) as display:
            if check:
                starting.check(file, auto, clock, display)
            elif starting.run(file, auto, samples, clock, display):
                sys.exit(GAVE_BACK)
    except RefusedError as error:
        raise click.ClickException(f"{file}: {error}") from None


if __name__ == "__main__":
    main()
