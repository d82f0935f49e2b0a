"""``gridshed study``."""

import typer

from controller.cli.study import dispatch, overload, reserve, sensitivities, undervoltage

app = typer.Typer(help="Steady-state studies of where to shed.", no_args_is_help=True, rich_markup_mode=None)
app.command()(undervoltage.undervoltage)
app.command()(overload.overload)
app.command()(reserve.reserve)
app.command()(dispatch.dispatch)
app.command()(sensitivities.sensitivities)
