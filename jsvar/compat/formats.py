"""Checkpoints and study folders of any release, as the plain options that replay them.

    Checkpoint  What it says                                      What resuming does
    format 1    Nothing: its proposal and prior are of version 1  Fits and tunes again
    format 2    The method, and the version ("edition") of each   Fits and tunes again
    format 3    The method, the options, estimates and tuning     Reads them

So formats 1 and 2 need the tuning of their own time. That is still today's. Whoever changes it must
first keep a copy here, and an option that picks it. Only the shift can be had from the weights.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jsvar.data.sample import Sample
from jsvar.engine.checkpoint import AFRESH, ALGORITHM_VERSION, Options, Provenance, Stored, damaged
from jsvar.posteriors.conjugate.settings import read_settings
from jsvar.posteriors.fitting import with_prior
from jsvar.restrictions import Scheme
from jsvar.samplers.methods import METHODS
from jsvar.support.errors import InputError
from jsvar.support.jsonable import Section
from jsvar.targets.target import MANY_VARIABLES, on_impact

_EDITIONS = (1, 2)
# What each algorithm version means, where a file says nothing else. A new option gets its earlier
# value in every entry that is here by then.
_FOURTH = Options(by_quadrature=False, tests_smallest=False)
_VERSIONS = {3: _FOURTH._replace(walks_only=False, all_zeros=False), 4: _FOURTH, 5: Options()}
# What a new study's header says. The second key makes a release that knows only editions refuse it.
STUDY_VERSIONS = {"algorithm_version": ALGORITHM_VERSION, "proposal_edition": 3}
_SCREENED = ("rwz", "cmy", "cmy-unweighted")
_MOST_STEPS = 60  # towards a stored shift; each gains half a digit or so


def _of_editions(proposal: object, prior: object) -> Options | None:
    if proposal not in _EDITIONS or prior not in _EDITIONS:
        return None
    later = proposal == 2
    return _VERSIONS[3]._replace(
        may_use_smc=later,
        second_order=later,
        by_window=later,
        same_screen=not later,
        scaled_regressors=prior == 2,
    )


def _first_options() -> Options:
    options = _of_editions(1, 1)
    assert options is not None
    return options._replace(count_compiling=False)


def provenance_of(stored: Stored, asked: str, path: Path) -> Provenance:
    """What a checkpoint's indices mean, for a config that names the method `asked`."""
    header, estimates, tuning = stored.header, None, None
    try:
        if header["format_version"] == 1:
            return Provenance(asked, _first_options())
        if header["format_version"] == 2:
            said = header["recipe"]
            options = _of_editions(said["proposal"], said["prior"])
        else:
            said, options = header["provenance"], None
            estimates, tuning = said["estimates"], stored.tuning
            if said["algorithm"] in _VERSIONS and {*said["options"]} <= {*Options._fields}:
                options = _VERSIONS[said["algorithm"]]._replace(**said["options"])
        method = said["method"]
    except (KeyError, TypeError):
        raise damaged(path) from None
    if stored.chain and estimates is None:  # the Markov chains are still running
        tuning = None
    if options is None or method not in [*METHODS, *[asked] * (stored.chain is not None)]:
        raise InputError(
            f"{path} was written by a later jsvar. Upgrade jsvar to resume it. Or: {AFRESH}"
        )
    return Provenance(method, options, estimates, tuning, stored.chain)


def recovered_shift(
    shift: Float[np.ndarray, " size"],
    z: Float[np.ndarray, "b size"],
    misses: Callable[[Float[np.ndarray, " size"]], Float[np.ndarray, " b"]],
) -> Float[np.ndarray, " size"]:
    """The shift under which candidates with normals z have their stored weights, or else `shift`.

    Under format 2, rounding chose a part of the shift in small hard models, so tuning again finds
    another. A log weight moves with the shift s as -s'z, and jumps where a particle's choice does.
    So the step to the stored shift is a regression of the `misses` on -z, by least absolute
    deviations, which ignores the jumps. They grow rarer with each step.
    """
    found, design = shift, np.c_[-z, np.ones(len(z))]
    for _ in range(_MOST_STEPS):
        alive = np.isfinite(missed := misses(found))
        x, y = design[alive], missed[alive]
        if len(y) <= design.shape[1]:
            break
        if (typical := np.median(np.abs(y))) < 1e-12:
            return found
        weights = np.ones((len(y), 1))
        for _ in range(30):  # iteratively reweighted least squares
            step = np.linalg.solve(x.T @ (weights * x), y @ (weights * x))
            weights = 1 / np.abs(y - x @ step).clip(1e-3 * typical)[:, None]
        if np.abs(step).max() < 1e-9:  # what is left is rounding
            return found if typical < 1e-8 else shift
        found = found + step[:-1]
    return shift


def study_versions(header: Section) -> Section:
    """The keys of a study's header that say which algorithms it began with, and so keeps."""
    return {key: header[key] for key in (*STUDY_VERSIONS, "prior_edition") if key in header}


def study_options(versions: Section, path: Path) -> Options:
    """Those that `study_versions` stand for. A study's searches share their compiling."""
    if "algorithm_version" not in versions:
        options = _of_editions(
            versions.get("proposal_edition", 1), versions.get("prior_edition", 1)
        )
    else:
        options = next(
            (v for k, v in _VERSIONS.items() if k == versions["algorithm_version"]), None
        )
    if options is None:
        raise InputError(f"{path} was written by a later jsvar. Upgrade jsvar to resume it.")
    return options._replace(count_compiling=False)


def outdated(
    provenance: Provenance, model: Section, sample: Sample | None, scheme: Scheme
) -> list[str]:
    """A warning for each fault that has since been corrected, and that this run keeps."""
    options, prior, warnings = provenance.options, with_prior(model)["prior"], []
    if not options.scaled_regressors and sample and sample.own_regressors and prior != "flat":
        warnings.append(
            "This run keeps the prior that it began with, which shrinks an exogenous regressor by "
            "its units. Run it in a new folder for the corrected prior."
        )
    summed = model.get("sum_of_coefficients", prior == "glp")
    if (
        not options.walks_only
        and summed
        and sample
        and not read_settings(sample, model).random_walk.all()
    ):
        warnings.append(
            "This run keeps the prior that it began with, whose sum of coefficients also pulls the "
            "series outside random_walk towards a unit root. Run it in a new folder for the "
            "corrected prior."
        )
    screened = provenance.method in _SCREENED and on_impact(scheme).inequalities
    large = prior == "asymmetric" and len(scheme.variables) > MANY_VARIABLES
    if not options.same_screen and screened and large:
        warnings.append(
            "This run keeps the sampler that it began with, which among more than "
            f"{MANY_VARIABLES} variables rejects some admissible draws, so its results are biased. "
            "Run it in a new folder for the corrected sampler."
        )
    return warnings
