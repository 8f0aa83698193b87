"""The kinds of quantity that a restriction can be about, by the name that users write."""

from jsvar.restrictions.kinds import fevd, linear

KINDS = {
    "response": linear.RESPONSE,
    "a0": linear.A0,
    "longrun": linear.LONGRUN,
    "shock": linear.SHOCK,
    "fevd": fevd.KIND,
    "corr": linear.CORR,
}
