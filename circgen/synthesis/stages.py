"""The stages of the search for a design, in their order: what each may spend, and which candidates go on.

A cost of 0 just meets every target, and one of 0.1 misses a wave's limit by a tenth. The numbers count evaluations of
the model, not seconds, so every machine finds the same design.
"""

from circgen.optimiser.multistart import Effort

TOLERANCE, COMFORTABLE_TOLERANCE = 1e-3, 4e-3  #: steps that promise less than this end a stage

# The stages.
SCREEN = Effort(
    10, TOLERANCE, radius=0.15
)  #: each start, for a small signal; it is a formula's guess, so steps are long
PER_SECTION = 4  #: further evaluations of SCREEN for each filter section, which adds two values and a ripple
REFINE = Effort(14, TOLERANCE)  #: the shortlist, against the power, the yield and the temperature too
OPTIMISE = Effort(25, TOLERANCE)  #: a finalist, against every target
POLISH = Effort(12, TOLERANCE)  #: instead, for one that is comfortable already
PERSIST = Effort(30, TOLERANCE)  #: one that still misses but is not hopeless, or is back from the test of its yield
LAY_OUT = Effort(14, 10 * TOLERANCE, radius=0.15)  #: on its copper, for a small signal, until it circulates again
FIX_FM = Effort(10, TOLERANCE)  #: the other values make up for an fm of three digits, on each side of the optimum
FIX_FM_EASILY = Effort(5, TOLERANCE)  #: instead, for a comfortable design, which tries the nearer fm alone
SNAP = Effort(4, TOLERANCE)  #: the values that are still free make up for one part's E24 value
STEP = Effort(2, TOLERANCE)  #: the same for its next E24 value; every part tries two, twice, so this must be cheap
RETUNE = Effort(12, TOLERANCE / 5, radius=0.03)  #: Vdc, Vm and fm, once every part has its E24 value
CORRECT = Effort(15, TOLERANCE, radius=0.05)  #: after the exact check has mended the model, whose optimum moves little
RELAX = Effort(10, 2 * TOLERANCE)  #: with one target eased, to tell the user what that would gain
TRIM = Effort(6, 10 * TOLERANCE)  #: Vdc and Vm of one board whose copper is off

# The costs that decide what goes on.
COMFORTABLE = -0.15  #: more margin than this is not worth much time
HOPELESS = 0.25  #: no later stage makes up for more than this
WORTH_REFINING = HOPELESS / 5  #: the targets of REFINE only add to a cost, so it needs a better start
WORTH_CHECKING = HOPELESS / 3  #: the exact check is the costly step, and mending the model makes up for little
WORTH_LAYING_OUT = -0.3  #: about what the copper's loss, its error and the margin for its unknowns cost
BEHIND = 0.02  #: a refined finalist gains less than this
SLOW_LAW_PRICE = 0.1  #: a varactor with a charge expression takes twice the time, so it must promise this much more
SECTION_PRICE = 0.02  #: a further filter section must gain this much, if it does not meet the targets either

# How many go on.
CIRCUITS, STARTS = 4, 2  #: pairs of a varactor and a topology that are screened, and the starts of each
CARRIED_OVER = 2  #: of the best designs with fewer filter sections, which are screened with one more
FINALISTS = 2  #: are optimised side by side; twice as many are refined, in case both of the first fail
ALIKE = 0.05  #: two designs whose fm, Vdc and Vm are within this share have come to the same optimum
GUARDS = 3  #: runs of one stage, each of which watches one more way for the tone to oscillate
CHECKS = 5  #: exact checks of one finalist: the first, and one for each kind of thing that the model may lack
LAST_TRIES = 4  #: after a stop, the most candidates that are checked to find one with a steady state
YIELD_CHECKS = 3  #: Monte Carlos of the winner, each of which costs as much as all its other checks
