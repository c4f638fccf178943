"""A user's board against its circuit: what may differ, and what is named."""

import re
from dataclasses import replace

import pytest
import shapely

import circgen
from circgen.errors import InputError
from circgen.layout.components import components
from circgen.layout.floor_plan import board_text
from circgen.layout.matching import joined_copper
from circgen.layout.reading.board import read_board
from circgen.layout.reading.nets import trace_nets
from circgen.netlist.render import parts_circuit


@pytest.fixture(scope="module")
def laid_out():
    design = circgen.load_design("delta-915", pcb="fr4")
    parts = components(parts_circuit(design))
    return parts, read_board(board_text(design, parts))


def edited(board, designator, /, **changes):
    own = [replace(each, **changes) if each.designator == designator else each for each in board.footprints]
    return replace(board, footprints=own)


def turned(board, designator):
    (own,) = (each for each in board.footprints if each.designator == designator)
    return edited(board, designator, pads=[replace(pad, number="21"[pad.number == "2"]) for pad in own.pads])


def swapped(board, first, second):
    return edited(edited(edited(board, first, designator="?"), second, designator=first), "?", designator=second)


def without(board, is_gone):
    return replace(board, pieces=[replace(p, outline=shapely.Polygon()) if is_gone(p) else p for p in board.pieces])


def with_copy(board, designator, name, **changes):
    (own,) = (each for each in board.footprints if each.designator == designator)
    return replace(board, footprints=[*board.footprints, replace(own, designator=name, **changes)])


def places(board, parts):
    copper, names = joined_copper(trace_nets(board), parts)
    return {pin: next((each.x, each.y) for each in copper.terminals if each.name == names[pin]) for pin in names}


@pytest.mark.parametrize(
    "edit",
    [
        lambda board: turned(turned(turned(board, "L101"), "C101"), "R202"),
        lambda board: with_copy(board, "C101", "C900", is_fitted=False),
        lambda board: edited(board, "L101", designator="l101"),
        lambda board: replace(board, pieces=[replace(each, net=each.net and f"x{each.net}") for each in board.pieces]),
    ],
)
def test_turned_parts_unfitted_ones_and_other_net_names_change_nothing(laid_out, edit):
    parts, board = laid_out
    assert places(edit(board), parts) == places(board, parts)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda board: edited(board, "L201", designator="L999"), r"lacks L201 \(L0\), which the circuit has"),
        (lambda board: edited(board, "D101", is_fitted=False), r"lacks D101 \(varactor, marked Do not populate\)"),
        (lambda board: with_copy(board, "C101", "C900"), "has C900, which the circuit lacks"),
        (lambda board: with_copy(board, "C101", "C101"), "2 footprints are called C101"),
        (lambda board: edited(board, "L101", pads=[]), "L101 has no pad '1'"),
        (lambda board: turned(board, "D101"), r"D101\.\d is on net /j1, but the circuit has it on node ku1 .net /ku1"),
        (lambda board: swapped(board, "L103", "L203"), r"L[12]03\.\d is on net /mu2, but the circuit .* node mu1"),
        (lambda board: turned(board, "J201"), r"J201\.\d is on net GND, but the circuit has it on node p2"),
        (lambda board: without(board, lambda p: (p.kind, p.net) == ("track", "P2")), "net P2 is open: .* mm on F.Cu"),
        (lambda board: without(board, lambda p: (p.kind, p.net) == ("via", "GND")), "net GND is open: .* the plane"),
        (lambda board: without(board, lambda p: p.kind == "zone" and "In" in p.layer), "no plane under pad J101.1"),
        (lambda board: without(board, lambda p: p.owner.startswith("L101.")), "L101.1 is off the board"),
    ],
)
def test_a_board_that_is_not_the_circuit_is_refused_by_name(laid_out, edit, message):
    parts, board = laid_out
    with pytest.raises(InputError) as refusal:
        places(edit(board), parts)
    assert re.search(message, str(refusal.value))
