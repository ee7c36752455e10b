"""The command as a whole."""

from importlib.metadata import version
from typing import Annotated

from typer import Context, Exit, Option, Typer

from bmiloop.cli import analysis_commands, desk_commands, live_commands, setup_commands
from bmiloop.cli.signals import plain_interrupts

app = Typer(
    help="Reward an animal for the firing of a neuron. With no command, open the start window.",
    invoke_without_command=True,
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(live_commands.app)
app.add_typer(setup_commands.app)
app.add_typer(desk_commands.app)
app.add_typer(analysis_commands.app)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bmiloop {version('bmiloop')}")
        raise Exit


@app.callback()
def _options(
    context: Context,
    _: Annotated[
        bool, Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    context.with_resource(plain_interrupts())
    if context.invoked_subcommand is None:
        from bmiloop.windows import has_display, load_window

        if has_display():
            load_window("start")()
        else:
            print(context.get_help())
