"""The `jaxlogreg` command, and the one place where errors become a line and an exit status."""

from typing import Any

import click

from jaxlogreg import __version__

BAD_INPUT = 2


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # Click ends quietly when a reader such as `head` has seen enough.
        except (ValueError, TypeError, OSError, MemoryError) as error:
            if ctx.params["debug"]:
                raise
            click.echo(f"error: {_one_line(error)}", err=True)
            ctx.exit(BAD_INPUT)


def _one_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}"
    return " ".join(str(error).splitlines()) or type(error).__name__


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="jaxlogreg")
@click.option("--debug", is_flag=True, help="Show the traceback of an error.")
def main(debug: bool) -> None:
    """An optimizer lab for logistic regression. Start with `jaxlogreg sweep demo`."""
