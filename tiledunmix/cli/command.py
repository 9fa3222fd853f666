"""What all commands share: grouped help, --debug, and the turning of failures into exit statuses."""

import logging
import sys
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import click

from tiledunmix.errors import InputError, RunError

Decorator = Callable[[Callable], Callable]


class Option(click.Option):
    def __init__(self, *arguments: Any, heading: str, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.heading = heading


def option_group(heading: str, *options: tuple[str, dict[str, Any]]) -> Decorator:
    """Options, each as its space-separated names and Click's keywords, under one heading of the help."""

    def decorate(command: Callable) -> Callable:
        for names, keywords in reversed(options):
            command = click.option(*names.split(), cls=Option, heading=heading, **keywords)(command)
        return command

    return decorate


class Command(click.Command):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.params.append(click.Option(["--debug"], is_flag=True, help="Log details and show tracebacks."))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections[getattr(parameter, "heading", "Options")].append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)

    def invoke(self, ctx: click.Context) -> None:
        debug = ctx.params.pop("debug")
        if debug:
            logging.basicConfig(format="%(asctime)s %(name)s: %(message)s")
            logging.getLogger("tiledunmix").setLevel(logging.DEBUG)
        try:
            super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            _report_failure(error, debug)
            sys.exit(2 if isinstance(error, InputError) else 1)


def _report_failure(error: BaseException, debug: bool) -> None:
    import traceback

    from tiledunmix.monitor.progress import printable
    from tiledunmix.storage import redact

    if isinstance(error, KeyboardInterrupt):
        message = str(error) or "Stopped."
    elif isinstance(error, InputError | RunError | OSError):
        message = f"Error: {error}"
    else:
        advice = "" if debug else " Run the command again with --debug for a traceback to report."
        message = f"Error: unexpected {type(error).__name__}: {str(error).rstrip('.')}.{advice}"
    if debug:
        message = "".join(traceback.format_exception(error)) + message
    click.echo(printable(redact(message)), err=True)


def say(*lines: str) -> None:
    """Print a command's answer on standard output."""
    from tiledunmix.monitor.progress import printable

    click.echo(printable("\n".join(lines)))


def given(options: dict[str, Any]) -> dict[str, Any]:
    """The options that the user set. Defaults live with the code that uses them."""
    return {name: value for name, value in options.items() if value is not None and value != ()}
