"""Commands that simulate a design's small signal."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from circgen.cli.common import DesignArgument, EngineOption, FreqOption, JsonOption, SetOption, design_from, emit, table
from circgen.errors import InputError, SimulationError

if TYPE_CHECKING:
    from circgen.engines.drive import Drive
    from circgen.engines.result import Scattering
    from circgen.engines.spurs import Leakage
    from circgen.measure.merit import Merit
    from circgen.measure.noise import NoiseFigure

commands = typer.Typer()
_MOST_ROWS = 21

DriveOption = Annotated[
    str | None, typer.Option("--drive", metavar="DBM", help="Add a large tone of this power, such as a transmitter.")
]
DriveFreqOption = Annotated[
    str | None, typer.Option("--drive-freq", metavar="F", help="The large tone's frequency. Default: frf.")
]
DrivePortOption = Annotated[
    int | None, typer.Option("--drive-port", metavar="N", help="The large tone's port. Default: the transmitter's, 1.")
]
AntennaOption = Annotated[
    Path | None, typer.Option("--antenna", metavar="FILE.s1p", help="An antenna's reflection, to load one port.")
]
AntennaPortOption = Annotated[
    int | None, typer.Option("--antenna-port", metavar="N", help="The port that the antenna loads. Default: 2.")
]


def _antenna_port(antenna: Path | None, port: int | None) -> int:
    if antenna is None and port is not None:
        raise InputError("--antenna-port needs an antenna. Add --antenna FILE.s1p.")
    return 2 if port is None else port


def _beside(tone: "Drive | None") -> list[str]:
    """A sentence on the large tone, if there is one."""
    return [f"For a small signal beside {tone}."] if tone else []


def _merit_table(results: Mapping[str, "Scattering"], merits: Mapping[str, "Merit"], frf: float) -> str:
    from circgen.design.quantity import format_quantity

    rows = [[f"At {format_quantity(frf, 'Hz')}", "IL", "RL", "IX", "Bandwidth", "IX > 20 dB", "Error in S"]]
    for name, result in results.items():
        rows.append([name, *(text or "-" for text in merits[name].shown().values()), result.shown_error(".1e")])
    return table(rows)


def _fits(errors: dict[str, float]) -> list[str]:
    from circgen.circuit.fit_errors import described

    return [text] if (text := described(errors)) else []


def _leakage(leakage: "Leakage | None") -> list[str]:
    from circgen.design.quantity import format_quantity

    if leakage is None or not leakage.waves.size:
        return []
    worst, (dbm, hertz, port) = ", ".join(f"{max(levels):.1f}" for levels in leakage.dbm[:3]), leakage.strongest
    text = f"With no input, the worst port gives out {worst} dBm at fm, 2·fm and 3·fm."
    further = f" The strongest line is {dbm:.1f} dBm at {format_quantity(hertz, 'Hz')}, from port {port}."
    return [text + further * (hertz > 3.5 * leakage.fm)]


def _equivalent(results: Mapping[str, "Scattering"]) -> list[str]:
    model = results["theory"].theory if "theory" in results else None
    if model is None or model.equivalent is None:
        return []
    from circgen.engines.theory.equivalent import describe

    rows = [(f"  {key}", value, meaning) for key, value, meaning in describe(model.equivalent)]
    return [f"The theory's equivalent ideal circuit, derived from the parts:\n{table(rows)}"]


@commands.command()
def run(
    design: DesignArgument,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The run's folder. Default: runs/NAME.")] = None,
    freq: FreqOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate in ngspice, and compare with pss and theory.

    Writes the netlist, a Touchstone file for each engine, a plot and a report. The default sweep is 101 points over
    frf +- 5 %. Fails if ngspice's transient and pss are further apart than their stated errors allow.
    """
    from circgen.output.reports.run_folder import check_run_folder, run_summary, write_run
    from circgen.study.run import run_design

    loaded = design_from(design, settings)
    folder = out or Path("runs") / loaded.name
    check_run_folder(loaded, folder)
    done = run_design(loaded, freq)
    files = write_run(done, folder)
    parts = [_merit_table(done.results, done.merits, done.frf), *_equivalent(done.results)]
    allowed = {"pss": f" (their errors allow {done.allowed_difference or 0:.1e})"}
    apart = [f"{name} is {gap:.1e} from the transient{allowed.get(name, '')}" for name, gap in done.differences.items()]
    parts += [f"In the worst S entry, {', and '.join(apart)}."] if apart else []
    parts += filter(None, [done.theory_caveat])
    parts += _fits(done.results["transient"].fit_errors)
    parts += _leakage(done.leakage)
    parts += [f"Wrote {folder}: {', '.join(path.name for path in files)}"]
    emit(as_json, {**run_summary(done), "folder": folder}, "\n\n".join(parts))
    if not done.agrees:
        raise SimulationError(
            f"{loaded.name}: the transient and pss are further apart than their errors allow, so trust neither. "
            f"The decks and logs are in {folder / 'decks'}."
        )


@commands.command()
def sparams(
    design: DesignArgument,
    freq: FreqOption = None,
    engine: EngineOption = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="The Touchstone file.")] = None,
    drive: DriveOption = None,
    drive_freq: DriveFreqOption = None,
    drive_port: DrivePortOption = None,
    antenna: AntennaOption = None,
    antenna_port: AntennaPortOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compute S-parameters, and write them as Touchstone.

    The default sweep is 101 points over frf +- 5 %. Without -o, only the figures of merit are printed. With --drive,
    they are those of a small signal beside a large tone. With --antenna, the file has one port fewer: the transmitter
    is its port 1, and the receiver its port 2.
    """
    from dataclasses import asdict

    from circgen.design.frequencies import parse_frequencies
    from circgen.engines.dispatch import simulate
    from circgen.measure.merit import Merit, figures_of_merit, with_points_for_figures
    from circgen.netlist.default_band import default_frequencies, with_highest
    from circgen.netlist.render import build_circuit
    from circgen.output.exports.touchstone import write_touchstone
    from circgen.touchstone.formatting import check_touchstone_path

    loaded, port = design_from(design, settings), _antenna_port(antenna, antenna_port)
    hertz = default_frequencies(loaded) if freq is None else parse_frequencies(freq)
    if output is not None:
        ports = 3 if hasattr(loaded, "topology") else build_circuit(with_highest(loaded, hertz)).ports
        check_touchstone_path(output, ports - bool(antenna and ports > 2))
    tone: dict[str, Any] = {"drive": drive, "drive_frequency": drive_freq, "drive_port": drive_port}
    if antenna is None:
        result = simulate(loaded, with_points_for_figures(hertz, loaded.frf), engine, **tone)
        if output is not None:
            write_touchstone(result.at(hertz), output, loaded, notes=_beside(result.drive))
    else:
        from circgen.output.exports.network_files import write_isolation
        from circgen.study.antenna import antenna_isolation

        found = antenna_isolation(loaded, antenna, freq, port=port, engine=engine, **tone)
        result, hertz = found.scattering, found.scattering.frequencies
        if output is not None:
            write_isolation(found, output, loaded)
    at = loaded.frf if loaded.frf and hertz[0] <= loaded.frf <= hertz[-1] else float(hertz[len(hertz) // 2])
    merit, results = figures_of_merit(result, at), {result.engine: result}
    if antenna is not None:  # S21 is then the leakage from transmitter to receiver
        merit = Merit(None, merit.rl_db, merit.il_db, None, None)
    elif loaded.frf and at != loaded.frf:  # a band around another frequency would pass for the design's bandwidth
        merit = Merit(merit.il_db, merit.rl_db, merit.ix_db, None, None)
    parts = [*_beside(result.drive), _merit_table(results, {result.engine: merit}, at), *_equivalent(results)]
    data = {"engine": result.engine, "error": result.error, "file": output, "points": len(hertz), "at_hz": at}
    data |= {"fit_errors": result.fit_errors, "ngspice": result.ngspice}
    parts += _fits(result.fit_errors)
    emit(as_json, data | asdict(merit) | result.details, "\n\n".join(parts + ([f"Wrote {output}"] if output else [])))


def _noise_text(result: "NoiseFigure") -> list[str]:
    from circgen.design.quantity import format_quantity

    hertz, leaving = (
        [format_quantity(each, "Hz", 10) for each in column]
        for column in (result.frequencies, result.output_frequencies)
    )
    stride, middle = math.ceil(len(hertz) / _MOST_ROWS), len(hertz) // 2
    columns = [["Frequency", *hertz], ["Output at", *leaving]][: 1 + (hertz != leaving)]
    columns += [[f"Noise figure, port {result.source} to {result.output}", *(f"{nf:.3f} dB" for nf in result.nf_db)]]
    columns += [["With the load's noise", *(f"{nf:.3f} dB" for nf in result.nf_with_load_db)]]
    columns += [["Gain", *(f"{gain:.3f} dB" for gain in result.gain_db)]]
    heading, *rows = zip(*columns, strict=True)
    ranked = sorted(result.contributions.items(), key=lambda item: -item[1][middle])
    load = {f"port {result.output}": f"port {result.output}, the load"} if result.output != result.source else {}
    largest = [(load.get(name, name), f"{100 * part[middle]:5.2f} %") for name, part in ranked[:12]]
    largest += [("all others", f"{100 * sum(part[middle] for _, part in ranked[12:]):5.2f} %")] if ranked[12:] else []
    return [
        table([heading, *rows[::stride]]),
        *([f"One frequency in {stride} is shown; --json gives them all."] if stride > 1 else []),
        table([("Source", f"Part of the output noise at {leaving[middle]}"), *largest]),
    ]


@commands.command()
def noise(
    design: DesignArgument,
    freq: FreqOption = None,
    source: Annotated[
        int | None, typer.Option("--from", metavar="PORT", help="The input port. Default: 1, or the antenna's.")
    ] = None,
    output: Annotated[
        int | None, typer.Option("--to", metavar="PORT", help="The output port. Default: 2, or the antenna's next.")
    ] = None,
    sideband: Annotated[
        int, typer.Option(metavar="K", help="Take the output at the input's frequency + K*fm, as in a mixer.")
    ] = 0,
    drive: DriveOption = None,
    drive_freq: DriveFreqOption = None,
    drive_port: DrivePortOption = None,
    antenna: AntennaOption = None,
    antenna_port: AntennaPortOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compute the noise figure, and where the noise comes from.

    All sidebands are folded in, with every loss and every port at 290 K. The load's own noise is left out, as usual; a
    second figure counts it. The default frequency is frf. For the receiver beside the transmitter, give --drive 20
    --from 2 --to 3. The keys noise_floor and phase_noise make the modulation's generators noisy.
    """
    from circgen.measure.noise import noise_figure

    result = noise_figure(
        design_from(design, settings),
        freq,
        source=source,
        output=output,
        sideband=sideband,
        drive=drive,
        drive_frequency=drive_freq,
        drive_port=drive_port,
        antenna=antenna,
        antenna_port=_antenna_port(antenna, antenna_port),
    )
    tone = result.drive.details() if result.drive else {}
    data = {"frequencies_hz": result.frequencies, "nf_db": result.nf_db, "error_db": result.error_db}
    data |= {"nf_with_load_db": result.nf_with_load_db}
    data |= {"gain_db": result.gain_db, "output_frequencies_hz": result.output_frequencies}
    data |= {"from_port": result.source, "to_port": result.output, "contributions": result.contributions}
    parts = [*_beside(result.drive), *_noise_text(result), *_fits(result.fit_errors)]
    emit(as_json, data | {"fit_errors": result.fit_errors} | tone, "\n\n".join(parts))
