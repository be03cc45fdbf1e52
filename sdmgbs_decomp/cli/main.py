"""The entry point of `sdmgbs`. It loads nothing slow before it is ready for Ctrl-C."""

import signal


def main() -> None:
    # Ctrl-C waits until the libraries are loaded, as some would garble or swallow it.
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    from sdmgbs_decomp.cli.commands import app
    from sdmgbs_decomp.errors import exit_status, print_error
    from sdmgbs_decomp.parallel.launchers import StrandedError, leave
    from sdmgbs_decomp.this_rank import speaks

    try:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        app(prog_name="sdmgbs")
    except SystemExit as ending:
        leave(int(ending.code or 0))
    except (Exception, KeyboardInterrupt) as error:
        if speaks(stranded=isinstance(error, StrandedError)):
            print_error(error)
        leave(exit_status(error))
