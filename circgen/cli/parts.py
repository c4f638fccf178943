"""Commands about parts."""

from pathlib import Path
from typing import Annotated

import typer

from circgen.cli.common import IdleSetOption, JsonOption, emit, table
from circgen.errors import SimulationError

commands = typer.Typer()


@commands.command()
def model(
    part: Annotated[
        str, typer.Argument(metavar="PART", help="A bundled varactor, a SPICE library as FILE#NAME, or a C-V table.")
    ],
    bias: Annotated[
        str | None,
        typer.Option(metavar="VOLTS", help="Reverse biases: 1,3,7.3 or START:STOP:POINTS. Default: the part's range."),
    ] = None,
    freq: Annotated[str, typer.Option(metavar="F", help="The frequency at which Q is measured.")] = "1GHz",
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot ngspice against the part's file: .png, .svg or .pdf.")
    ] = None,
    settings: IdleSetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure a varactor's C(V) and Q in ngspice.

    Sets them beside what the part's file means.
    """
    from circgen.design.quantity import format_quantity
    from circgen.measure.varactor_curve import AGREEMENT, measure_varactor

    if plot is not None:
        from circgen.output.plots.s_parameters import check_figure_path

        check_figure_path(plot)
    curve = measure_varactor(part, bias, freq)
    varactor = curve.varactor
    if plot is not None:
        from circgen.output.plots.model_plot import plot_varactor
        from circgen.output.plots.s_parameters import save_figure

        save_figure(plot_varactor(curve), plot)
    lumped = {"RS": (varactor.rs, "Ω"), "LS": (varactor.ls, "H"), "CP": (varactor.cp, "F"), "BV": (varactor.bv, "V")}
    lumped |= {"shared LS": (varactor.ls_shared, "H")} if varactor.is_pair else {}
    lumped |= {"rated": (varactor.rated_v, "V")} if varactor.datasheet else {}
    pair = ["A common-cathode pair: one package for each tank. These figures are for one diode."] * varactor.is_pair
    expected = "C of the fit" if varactor.points else "C in the file"
    rows = [("bias", "C in ngspice", expected, f"Q at {format_quantity(curve.frequency_hz, 'Hz')}")]
    for volts, measured, meant, q in zip(curve.bias_v, curve.capacitance_f, curve.expected_f, curve.q, strict=True):
        rows.append((f"{volts:.4g} V", format_quantity(measured, "F", 5), format_quantity(meant, "F", 5), f"{q:.4g}"))
    package = ", ".join(f"{key} {format_quantity(*value)}" for key, value in lumped.items() if value[0] < float("inf"))
    data = {key: value for key, value in vars(curve).items() if key != "varactor"}
    data |= {"rs_ohm": varactor.rs, "ls_h": varactor.ls, "cp_f": varactor.cp, "bv_v": varactor.bv}
    data |= {"rated_v": varactor.rated_v, "checked": varactor.datasheet is not None}
    data |= {"pair": varactor.is_pair, "ls_shared_h": varactor.ls_shared}
    emit(
        as_json,
        {"part": varactor.name, **data, "max_difference": curve.max_difference},
        "\n".join([*varactor.origin, *pair, package, "", table(rows)]),
    )
    if curve.max_difference > AGREEMENT:
        raise SimulationError(
            f"ngspice's capacitance is up to {curve.max_difference:.1%} from what the file of {varactor.name} means. "
            "Check the part's resistances and inductances, which should hide no capacitance at 1 MHz."
        )


@commands.command()
def parts(
    value: Annotated[str, typer.Argument(metavar="VALUE", help="Such as 5.6nH, 2.2pF or 100kOhm.")],
    freq: Annotated[str, typer.Option(metavar="F", help="The frequency at which Q is given.")] = "915MHz",
    catalogue: Annotated[Path | None, typer.Option(metavar="FILE", help="A CSV file of your own parts.")] = None,
    count: Annotated[int, typer.Option(metavar="N", help="How many to list.")] = 10,
    settings: IdleSetOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the sold parts near a value.

    A design names one as in part_L0 = "0402DC-5N6XGRW".
    """
    from dataclasses import asdict

    from circgen.design.keys import NUMBERS
    from circgen.design.quantity import format_quantity
    from circgen.design.sold.sold_part import UNITS
    from circgen.study.sold_parts import sold_parts

    hertz, found = float(NUMBERS["frf"].parse(freq)), sold_parts(value, catalogue=catalogue, count=count)

    def shown(figure: float | None, unit: str = "") -> str:
        return format_quantity(figure, unit, 3) if figure else "-"

    rows = [("name", "maker", "value", "tolerance", "size", f"Q at {shown(hertz, 'Hz')}", "SRF", "rating", "assumed")]
    for part in found:
        value, srf = shown(part.value, UNITS[part.letter]), shown(part.listed_srf, "Hz") + " min" * part.srf_is_minimum
        rating = shown(part.rated_amps, "A") if part.rated_amps else shown(part.rated_volts, "V")
        figures = (part.package, shown(part.q_at(hertz)), srf, rating, " ".join(part.assumed) or "-")
        rows.append((part.name, part.maker or "-", value, part.tolerance_text, *figures))
    listed = [{"name": part.name, **asdict(part), "q": part.q_at(hertz)} for part in found]
    emit(as_json, {"frequency_hz": hertz, "parts": listed}, table(rows))
