"""What a user must be told before trusting the draws."""

from __future__ import annotations

import dataclasses

import numpy as np
from jaxtyping import Float

from jsvar.backend.compiling import Effort, Kernel
from jsvar.backend.lazy import Array, jax, jnp
from jsvar.compat.formats import outdated
from jsvar.data.observations import Latent
from jsvar.engine import diagnosis, resampling, stopping
from jsvar.posteriors.contract import ReducedForm
from jsvar.posteriors.diagnostics import on_rare_stability, stable_draws, weak_instruments
from jsvar.restrictions import Scheme, scheme_warnings
from jsvar.restrictions.verify import soft_values
from jsvar.results.analysis.forecasts.rounds import round_of
from jsvar.results.draws import Draws
from jsvar.results.units import scale_factors
from jsvar.runs.preparation import Prepared
from jsvar.runs.rejections import on_filled_residuals, on_prior_with_data, on_rejections
from jsvar.runs.run import Outcome, Session
from jsvar.samplers import methods
from jsvar.targets.basis import Basis, lay_out, quantities_of
from jsvar.targets.rows import zeros_of
from jsvar.targets.weights.jacobian import Jacobian, jacobian_of
from jsvar.var.roots import explosive_share

HEAVY_TAIL = 0.7
FEW_STATES = 0.7  # ess over the draws, of a search that was cut short
MANY_OPPOSITE, MANY_ROOTS = 0.15, 0.25  # of the draws
WORTH_TELLING = 0.25  # posterior standard deviations, by which the zeros' weight moves a mean
MOST_DRAWS, _BATCH = 2048, 32  # that this is measured on, and at a time


def warnings_of(outcome: Outcome) -> list[str]:
    """On the fit, on the restrictions, and on the weights."""
    prepared, store = outcome.prepared, outcome.search.store
    fitted, scheme = prepared.fitted, prepared.model.scheme
    warnings = [
        *fitted.warnings,
        *outdated(prepared.provenance, fitted.settings, fitted.sample, scheme),
    ]
    warnings += [
        *scheme_warnings(scheme),
        *weak_instruments(fitted),
        *on_prior_with_data(fitted, scheme),
        *on_filled_residuals(fitted.sample, scheme),
        *on_rejections(fitted, scheme),
    ]
    warnings += [*prepared.sampler.diagnostics().warnings, *on_rare_stability(stable_draws(fitted))]
    chains = fitted.distribution.chains
    if chains and not fitted.chain and outcome.ess < resampling.ESS_SHARE * outcome.search.draws:
        worth = chains.states / fitted.inefficiency
        also = f", which autocorrelation makes worth {worth:,.0f}" * (fitted.inefficiency > 1)
        warnings.append(
            f"ess is {outcome.ess:,.0f}, since draws that share a reduced form count as one and "
            f"they come from a set of {chains.states:,}{also}. To learn more about the reduced "
            "form's posterior, give from_draws more draws."
        )
    if fitted.chain and not outcome.unmixed and outcome.ess < FEW_STATES * outcome.search.draws:
        warnings.append(
            f"These {outcome.search.draws:,} draws are worth only {outcome.ess:,.0f}, since the "
            "restrictions favour few of the Markov chains' states. The chains are lengthened only "
            "once a search has ended, so relax the restrictions, or ask for fewer draws."
        )
    if (tail := store.tail_index()) is not None and tail > HEAVY_TAIL:
        warnings.append(
            f"The weights have a heavy tail (index {tail:.2f}, above {HEAVY_TAIL}), so ess and "
            "the standard error may be too hopeful. Ask for more draws, and compare seeds."
        )
    if store.invalid:
        warnings.append(
            f"{store.invalid:,} of {store.candidates:,} candidates had a NaN or infinite "
            "weight and were left out, so the draws may be biased. The causes are responses "
            "that overflow, a response prior that gives NaN, narrative restrictions that "
            "chance almost never meets, or a fault in jsvar."
        )
    return warnings


def warnings_on_devices(session: Session) -> list[str]:
    """A worker's warning is left out if the leader has it too."""
    own, others = session.devices.warnings(), session.cluster.warnings if session.cluster else []
    return [*own, *(text for text in others if not text.endswith(tuple(own)))]


def warnings_on_draws(prepared: Prepared, draws: Draws) -> list[str]:
    """Those that only the finished draws show."""
    scheme = prepared.model.scheme
    return [
        *_no_long_run(scheme, draws),
        *_two_sided(prepared, draws),
        *on_soft_lines(scheme, draws),
        *scale_factors(draws, prepared.model.settings.scale, "[output]")[1],
        *(zero_warnings(scheme, draws) if prepared.sampler.target.with_jacobian else ()),
        *(found.warnings if (found := round_of(draws)) else ()),
    ]


def on_soft_lines(scheme: Scheme, draws: Draws) -> list[str]:
    """If the draws lie in a far tail of a stated density, as after a slip in its sign or units."""
    if not scheme.soft or not len(draws):
        return []
    given = draws.impact, draws.coefficients, draws.lags, draws.sample, draws.latent
    warnings = dict[object, str]()
    for soft, median in zip(
        scheme.soft, np.median(soft_values(scheme, *given), axis=0), strict=True
    ):
        if soft.density.in_far_tail(median) and soft.line not in warnings:
            middle, _ = soft.density.centre_and_spread()
            warnings[soft.line] = (
                f'Shock "{scheme.shocks[soft.line.shock]}", "{soft.line.text}": the posterior '
                f"median of {soft.label} is {median:.3g}, in a far tail of this density, whose "
                f"median is {middle:.3g}. So the line conflicts with the data or with other lines. "
                "Check its sign, and its units: it is on a shock of one s.d., before any scale."
            )
    return list(warnings.values())


def _two_sided(prepared: Prepared, draws: Draws) -> list[str]:
    """A maxshare takes its sign from a far response, which may be too small to have one."""
    masks, warnings = prepared.sampler.target.masks, []
    subspaces = prepared.model.scheme.subspaces if len(draws) >= 50 else ()
    for line, kind, _, horizons, _ in subspaces:
        if kind == "maxshare" and masks and masks.fixed[line.shock]:
            columns = draws.impact[:, :, line.shock] / np.linalg.norm(draws.impact, axis=2)
            share = (columns @ np.linalg.eigh(columns.T @ columns)[1][:, -1] > 0).mean()
            if (opposite := min(share, 1 - share)) > MANY_OPPOSITE:
                warnings.append(
                    f'In {opposite:.0%} of the draws shock "{draws.shocks[line.shock]}" points the '
                    f"opposite way, since its sign comes from horizon {horizons[-1]}. "
                    "Restrict the sign of a response that is clearer, such as one on impact."
                )
    return warnings


def _no_long_run(scheme: Scheme, draws: Draws) -> list[str]:
    if not any(quantity.kind == "longrun" for quantity in quantities_of(scheme)):
        return []
    # A sample of T rows can't tell a root of 1 - 10 / T from 1.
    rows = len(draws.sample.series) if draws.sample is not None else 0
    radius = float(np.clip(round(1 - 10 / max(rows, 1), 2), 0.95, 0.99))
    share, _ = explosive_share(draws.coefficients, draws.impact, draws.lags, radius)
    if share is None or share < MANY_ROOTS:
        return []
    return [
        f"{share:.0%} of the draws have a root near or above 1 (beyond {radius:g}), and at 1 the "
        "long run that longrun() restricts doesn't exist. Enter series with a unit root as "
        "differences, so that longrun() is the effect on their level, or restrict a far horizon."
    ]


def _log_volumes(
    zeros: Jacobian,
    basis: Basis,
    impact: Float[Array, "b n n"],
    coefficients: Float[Array, "b k n"],
    latent: Latent | None,
) -> Float[Array, " b"]:
    """Any factor of Sigma will do, and with B0 itself the rotation is the identity."""

    def one(impact: Array, coefficients: Array, latent: Latent | None) -> Float[Array, ""]:
        reduced = ReducedForm(impact, jnp.linalg.inv(impact), coefficients, latent)
        return zeros.log_volume(basis, reduced, jnp.eye(len(impact)))

    return jax.vmap(one)(impact, coefficients, latent)


def log_volumes(scheme: Scheme, draws: Draws, rows: np.ndarray) -> Float[np.ndarray, " rows"]:
    """log sqrt(det(J J')) of these draws."""
    alone = dataclasses.replace(scheme, inequalities=(), contributions=(), soft=())
    layout = lay_out(alone, draws.lags, draws.sample)
    zeros, basis = zeros_of(alone, layout), layout.basis
    assert zeros is not None
    jacobian, parts = jacobian_of(alone, zeros), []
    k = None if len(basis.data) else 1 + len(draws.variables) * basis.lags_needed
    for first in range(0, len(rows), _BATCH):
        at = rows[np.arange(first, first + _BATCH) % len(rows)]
        impact, coefficients = draws.impact[at], draws.coefficients[at, :k]
        if basis.plain:  # any factor of Sigma will do, and with B0 the rotation is the identity
            reduced = ReducedForm(impact, np.linalg.inv(impact), coefficients)
            rotation = np.broadcast_to(np.eye(impact.shape[1]), impact.shape)
            parts.append(jacobian.log_volume(basis, reduced, rotation))
        else:
            every = jacobian, basis, impact, coefficients, draws.latent and draws.latent.take(at)
            parts.append(Kernel(_log_volumes, every, Effort.QUICK)(*every))
    return np.concatenate(parts)[: len(rows)]


def shifts(
    values: Float[np.ndarray, "draw cell"], logs: Float[np.ndarray, " draw"]
) -> tuple[Float[np.ndarray, " cell"], float]:
    """The mean with the weight less the mean without, in s.d., and its standard error.

    Under weight^t the mean's derivative in t is its covariance with the log weight. That is taken
    at t = 1/2, or as near to it as the draws can be reweighted.
    """
    weights = np.exp(-min(0.5, 0.6 / max(logs.std(), 1e-9)) * (logs - logs.mean()))
    weights /= weights.sum()
    centred = logs - weights @ logs
    slope = (weights * centred) @ (values - values.mean(axis=0)) / values.std(axis=0)
    return slope, float(np.linalg.norm(weights * centred))


def zero_warnings(scheme: Scheme, draws: Draws) -> list[str]:
    """If the weight that zero restrictions bring moves some mean impact by much."""
    if not scheme.zeros or len(draws) < 50:
        return []
    count = min(len(draws), MOST_DRAWS)
    rows = np.arange(count) * len(draws) // count
    logs = log_volumes(scheme, draws, rows)
    rows, logs = rows[np.isfinite(logs)], logs[np.isfinite(logs)]
    if len(rows) < 50:
        return []
    values = draws.impact[rows][:, :, : len(scheme.shocks)]
    units = np.linalg.norm(draws.impact[rows], axis=2).mean(axis=0)
    free = values.std(axis=0) > 1e-7 * units[:, None]
    shift, error = shifts(values[:, free], logs)
    if not len(shift) or (size := np.abs(shift).max()) < max(WORTH_TELLING, 3.5 * error):
        return []
    variable, shock = np.argwhere(free)[np.abs(shift).argmax()]
    return [
        f"The weight that zero restrictions carry moves means by up to {size:.2f} s.d. (the impact "
        f'of "{scheme.shocks[shock]}" on "{scheme.variables[variable]}"). It is that of Arias, '
        "Rubio-Ramirez and Waggoner (2018), and depends on the variables' units. So a recursive "
        "scheme differs from the usual Cholesky results. For those, write cholesky(...). For no "
        'such weight, set rotation = "conditional". Otherwise report it, and compare other units.'
    ]


def why_stopped(outcome: Outcome) -> str:
    """For a search that ended before its target."""
    prepared, found = outcome.prepared, outcome.search
    settings, method, store = prepared.model.settings, prepared.provenance.method, found.store
    so_far = f"with {found.draws:,} of {settings.draws:,} draws"
    if found.ending == "signal":
        if prepared.fitted.chain and outcome.ess < resampling.ESS_SHARE * found.draws:
            so_far += f", which are worth only {outcome.ess:,.0f}"
        return f"Interrupted {so_far}. The same command resumes the run."
    if outcome.unmixed:
        return outcome.unmixed
    stopped = f"Stopped at max_seconds = {settings.max_seconds:g} {so_far}."
    if (cluster := outcome.session.cluster) and not cluster.leader_works and cluster.is_empty():
        return f"{stopped} The cluster has no worker. Start some, or raise max_seconds to wait."
    passing = store.admissible / max(store.candidates, 1)
    evenness = store.kish / max(store.admissible, 1)
    if store.admissible >= stopping.FEWEST and evenness < min(passing, 0.5):
        return (
            f"{stopped} {store.admissible:,} of {store.candidates:,} candidates were admissible, "
            f"but their weights are uneven, so that they count as {store.kish:,.0f}. "
            f"{_evening(prepared)}"
        )
    if passing > 0.5 or not store.candidates:
        return f"{stopped} Time is all that is lacking: raise max_seconds, or ask for fewer draws."
    if (stable := stable_draws(prepared.fitted)) and stable[0] / stable[1] < max(0.01, 2 * passing):
        return f"{stopped} Most candidates are explosive: raise max_seconds, or remove stable."
    if prepared.model.scheme.equations:
        cure = (
            "raise max_seconds, or remove stable" if prepared.fitted.stable else "raise max_seconds"
        )
        return f"{stopped} Most candidates are rejected: {cure}."
    replaceable = methods.METHODS[method].exact and method != methods.GENERAL
    other = f'method = "{methods.GENERAL}", ' if replaceable else ""
    return f"{stopped} Try {other}more time or looser restrictions. {_hardest(outcome)}"


def _hardest(outcome: Outcome) -> str:
    prepared = outcome.prepared
    with prepared.workers(outcome.session.devices) as workers:
        scheme, masks = prepared.model.scheme, prepared.sampler.target.masks
        return diagnosis.hardest(workers, prepared.fitted, scheme, masks)


def on_slow_start(outcome: Outcome) -> list[str]:
    """If a search that will go on has so far found next to nothing admissible."""
    store, prepared = outcome.search.store, outcome.prepared
    if store.admissible >= stopping.FEWEST or store.admissible >= store.candidates / 10:
        return []
    start = f"{store.admissible:,} of the first {store.candidates:,} candidates are admissible."
    stable = stable_draws(prepared.fitted)
    if prepared.model.scheme.equations or (stable and stable[0] / stable[1] < 0.01):
        return [start]
    return [f"{start} Wait, or loosen the restrictions. {_hardest(outcome)}"]


def _evening(prepared: Prepared) -> str:
    target, causes = prepared.sampler.target, []
    if prepared.model.scheme.equations:
        return "More time or fewer draws will help, and so will fewer parameters or tighter priors."
    if target.soft:
        general = prepared.provenance.method == methods.GENERAL
        causes.append("wider soft lines" if general else f'method = "{methods.GENERAL}"')
    if target.zeros:
        causes.append("fewer zeros")
    if target.contributions:
        causes.append("fewer narrative dates")
    if target.has_users_code:
        causes.append("a flatter response_prior")
    causes.append("fewer named shocks")
    return f"More time or fewer draws will help, and so will {' or '.join(causes)}."
