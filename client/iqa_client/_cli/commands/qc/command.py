"""The options of `iqa-client qc`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from iqa_client._cli import field_flags
from iqa_client._cli import options as shared


def _file(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, dir_okay=False, metavar=metavar, help=text)


def qc(
    *,
    inputs: shared.Inputs,
    form: field_flags.Format = None,
    out: field_flags.Out = None,
    wells: Annotated[
        Path | None, _file("--wells", "OUT.csv", "Write each well's count of usable fields.")
    ] = None,
    report: Annotated[
        Path | None, _file("--report", "OUT.html", "Write the heat map and the failed fields.")
    ] = None,
    limits: Annotated[
        Path | None, _file("--limits", "FILE", "Hold the fields to saved limits.")
    ] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[CHANNEL:]NAME=VALUE",
            help="Set a limit, or turn it off, as in blur=3 or DAPI:blob=off. Upper limits: blur, "
            "saturated, blob, fibre, shading, gradient. Lower limits: signal, snr, structure. "
            "Repeatable.",
        ),
    ] = None,
    save_limits: Annotated[
        Path | None, _file("--save-limits", "OUT.json", "Save the limits that were used.")
    ] = None,
    layout: field_flags.Layout,
) -> None:
    """Pass or fail each microscope field and channel, from the raw values and with no model.

    A field fails if it is out of focus, saturated, unevenly lit, too faint or empty, or has debris.
    It is compared with the others of its channel, so give a whole plate. Exit status: 0 all pass,
    1 a field fails, 2 wrong usage, 3 a file could not be read (the others are still judged).
    """
    from iqa_client._cli.commands.qc.running import OutputPaths, judge_and_write, read_limits

    if out and not (form or report) and out.suffix.lower() in (".html", ".htm"):
        out, report = None, out
    outputs = OutputPaths(field_flags.choose_format(form, out), out, wells, report, save_limits)
    raise typer.Exit(judge_and_write(inputs, layout, read_limits(limits, limit or []), outputs))
