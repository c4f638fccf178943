"""The dot cards: which are known, which branches of ``.if`` hold, and which options would change the circuit."""

import re
from dataclasses import replace

from circgen.errors import InputError, quoted, suggestion, warn
from circgen.spice.cards import Card, blaming, split_card, split_pairs
from circgen.spice.definitions import FORMULA_CARDS, Scope, index_models
from circgen.spice.devices.diode_cards import require_room_temperature
from circgen.spice.parameters import Parameters

_DEFINITIONS = (*FORMULA_CARDS, ".model", ".global")
#: Analyses, their output, and how a solver starts. None of them changes the steady state.
_BENCH_CARDS = (
    ".ac .dc .op .tran .noise .sp .lin .pss .pz .sens .tf .disto .four .fft .hb .net .step .mc .wcase .save .print "
    ".plot .probe .probe64 .watch .wave .meas .measure .result .width .title .end .backanno .csparam .ic .nodeset "
    ".dcvolt .savebias .autoconverge .protect .unprotect .prot .unprot"
)
_BENCH = frozenset(_BENCH_CARDS.split())
_OPTIONS = (".option", ".options", ".opt", ".temp", ".preprocess")
#: The options that change the circuit itself, not only how it is solved, and the values at which they change nothing.
_NEUTRAL = {"scale": 1.0, "scalm": 1.0, "cshunt": 0.0, "cshuntintern": 0.0, "gshunt": 0.0, "rseries": 0.0}
_NEUTRAL |= {"defl": 1e-4, "defw": 1e-4, "defad": 0.0, "defas": 0.0, "defm": 1.0, "rshunt": float("inf")}


def dot_word(card: Card) -> str:
    """The keyword of a dot card, such as ``.if``; nothing for an element."""
    match = re.match(r"\.\w*", card.text) if card.text[0] == "." else None
    return match[0].lower() if match else ""


def is_known(word: str) -> bool:
    """Whether `word` begins one of SPICE's dot cards that circgen reads."""
    return word in (*_DEFINITIONS, *_OPTIONS, ".subckt", ".if") or word in _BENCH


def _check_option(card: Card, key: str, text: str, parameters: Parameters) -> None:
    value = parameters.number(text if text[:1] in "{'" else text.split(" ")[0])  # a flag may follow
    if key == "temp" and parameters.work.celsius is not None:
        return  # the setting replaces it
    if key in ("temp", "tnom"):
        require_room_temperature(key.upper(), value, f"Add --set temperature={value:g}." * (key == "temp"))
        if abs(value - 27) > 0.2:  # 26.85 °C is 300 K
            warn(f"{card.where}: {key.upper()}={value:g} is taken as 27 °C, at which circgen simulates.")
    elif value > 1e-9 if key == "gmin" else value != _NEUTRAL[key]:
        raise InputError(
            f"the option {key}={text[:40]} would change the circuit, and cannot be honoured. "
            "Remove it, and write its effect into the elements."
        )


def check_directive(card: Card, parameters: Parameters) -> None:
    """Refuse a dot card that is not known, or that would change the result. The solver's own options are circgen's."""
    word = dot_word(card)
    if word in FORMULA_CARDS:
        if not Scope(body=[card]).formulas():
            example = ".func f(x) {2*x}" if word == ".func" else ".param c=4.7p"
            raise InputError(f"this card cannot be read. Write it like {example}.")
    elif word == ".temp":
        for text in split_card(card.text.replace("=", " "))[0][1:]:
            _check_option(card, "temp", text, parameters)
    elif word == ".preprocess":
        if not re.search(r"(?i) (replaceground|removeunused) ", card.text):
            raise InputError("this step would change the circuit, and cannot be honoured. Write its elements instead.")
    elif word in _OPTIONS:
        for key, text in split_pairs(card.text)[1]:
            if key in ("temp", "tnom", "gmin", *_NEUTRAL):
                _check_option(card, key, text, parameters)
            elif key == "distribution":
                parameters.work.draws.has_own_distribution = not text.lower().startswith("uniform")
    elif word not in _BENCH and word not in _DEFINITIONS:
        meant = suggestion(word, (*_DEFINITIONS, ".subckt", ".ends", ".include", ".lib"))
        raise InputError(f"the card {quoted(word)} cannot be honoured.{meant or ' Remove it.'}")


def chosen_branches(scope: Scope, parameters: Parameters) -> Scope:
    """`scope` with only the cards whose ``.if`` holds. Their parameters are added to `parameters` on the way."""
    body: list[Card] = []
    states: list[tuple[Card, str]] = []  # for each open .if: its branch is "taken", still "sought", or "past"
    nested, depth = [], 0
    for card in scope.body:
        depth += (dot_word(card) == ".if") - (dot_word(card) == ".endif")
        nested.append(depth > 0)
    plain = Scope(body=[card for card, inside in zip(scope.body, nested, strict=True) if not inside])
    own = {key: found for key, found in parameters.formulas.items() if found[-1].card == scope.card}
    parameters.formulas = plain.formulas() | own
    for card in scope.body:
        word = dot_word(card)
        if word in (".elseif", ".else", ".endif") and not states:
            raise card.error(f"{word} has no .if. Add one, or remove this card.")
        if word == ".endif":
            states.pop()
        elif word in (".if", ".elseif", ".else"):
            if word == ".if":
                states.append((card, "sought" if not states or states[-1][1] == "taken" else "past"))
            with blaming(card):
                opener, state = states[-1]
                test = re.sub(r"(?<![<>=!])=(?!=)", "==", card.text[len(word) :])
                holds = state == "sought" and (word == ".else" or bool(parameters.number(test)))
            states[-1] = opener, "taken" if holds else "sought" if state == "sought" else "past"
        elif not states or states[-1][1] == "taken":
            body.append(card)
            if states and word in FORMULA_CARDS:
                parameters.formulas |= Scope(body=[card]).formulas()
    if states:
        raise states[-1][0].error("this .if has no .endif. Add it.")
    return replace(scope, body=body, models=index_models(body))
