"""The views of the results of `circgen.synthesis`."""

from circgen.output.plots.tuning_plot import tuning_figure
from circgen.output.reports.datasheet_report import has_curves
from circgen.output.reports.measured_report import expected_rows, measured_figure
from circgen.output.reports.optimised_report import limit_rows, optimised_figure
from circgen.output.reports.synthesis_text import channel_rows
from circgen.output.views.viewing import View, few_places, register, view_of
from circgen.synthesis.measured.next_step import BringUp
from circgen.synthesis.synthesise import Synthesis
from circgen.synthesis.to_spec import Optimised
from circgen.synthesis.tune import Channel, TuningRange


@register
def _synthesis(result: Synthesis) -> View:
    return view_of(result.datasheet)


@register
def _optimised(found: Optimised) -> View:
    return View(limit_rows(found), (lambda: optimised_figure(found)) if has_curves(found.datasheet) else None)


@register
def _bring_up(found: BringUp) -> View:
    return View(expected_rows(found), lambda: measured_figure(found))


@register
def _channel(channel: Channel) -> View:
    return View(channel_rows([channel]), lambda: tuning_figure([channel], channel.design.name))


@register
def _tuning_range(result: TuningRange) -> View:
    channels = [result.channels[n] for n in few_places(len(result.channels))]
    return View(channel_rows(channels), lambda: tuning_figure(channels, result.name))
