"""The kinds of quantity that a restriction can be about, with one file for each."""

from jsvar.restrictions.kinds import a0, corr, fevd, longrun, response, shock

KINDS = {
    "response": response.KIND,
    "a0": a0.KIND,
    "longrun": longrun.KIND,
    "shock": shock.KIND,
    "fevd": fevd.KIND,
    "corr": corr.KIND,
}
