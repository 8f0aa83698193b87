"""What was read, the fit, and whether the restrictions can hold, in words. Nothing is drawn."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from jsvar.backend.precision import computing
from jsvar.data.sample import Sample, residual_sizes
from jsvar.dates.periods import label, span
from jsvar.posteriors.diagnostics import (
    first_stages,
    on_rare_stability,
    stable_draws,
    weak_instruments,
)
from jsvar.posteriors.posterior import Fitted, describe_fit
from jsvar.posteriors.prior_checks import order_effect
from jsvar.restrictions import Scheme, scheme_warnings, unseparated
from jsvar.runs.model import fit_model
from jsvar.runs.rejections import on_filled_residuals, on_prior_with_data, on_rejections
from jsvar.runs.spec import Spec
from jsvar.runs.variants import BASELINE, read_variants
from jsvar.samplers.gibbs.chebyshev import chebyshev_centre
from jsvar.samplers.pilot import basis_at_the_mean
from jsvar.samplers.sequential.planning import check_alone
from jsvar.support.jsonable import Section
from jsvar.support.wording import counted, describe_first_stage, printable
from jsvar.targets.target import build_target

SPANS = 6  # of normal times, over which the residuals' size is shown


def not_empty(fitted: Fitted, scheme: Scheme) -> list[bool]:
    """For each shock alone, whether some column meets its rows at the posterior mean.

    Signs, rankings and zeros are settled exactly. A bound counts for the sign that it implies,
    and is otherwise only compared with the largest value that its row can take.
    """
    target = build_target(fitted, scheme, by_window=False)[0]
    with computing():
        basis = basis_at_the_mean(target)
        check_alone(target, scheme, basis)
        rows = np.asarray(target.rows.weights) @ basis
        m, n = len(rows), len(fitted.variables)
        allowed = (np.ones((n, n)) if target.allowed is None else target.allowed)[:m, None]
        rows *= allowed
        if target.zeros:
            for shock, zeros in enumerate(np.asarray(target.zeros.weights) @ basis * allowed):
                zeros = zeros[zeros.any(axis=1)]
                free = linalg.null_space(zeros / np.linalg.norm(zeros, axis=1, keepdims=True))
                rows[shock] = rows[shock] @ free @ free.T
        lower, upper = np.asarray(target.rows.lower), np.asarray(target.rows.upper)
        found = [chebyshev_centre(each)[1] for each in rows * (lower >= 0)[..., None]]
    reach = np.linalg.norm(rows, axis=2)
    some = np.asarray(found) & ((lower <= reach) & (upper >= -reach)).all(axis=1)
    if target.masks:
        some = np.where(target.masks.fixed[:m], target.rows.hold(rows @ allowed.mT)[:, 0], some)
    return some.tolist()


def _volatility(fitted: Fitted) -> Iterator[str]:
    """Even spans of normal times; then a volatility break's first periods, and doubling spans."""
    sample, mean = fitted.sample, fitted.distribution.mean()
    assert sample is not None
    index, rows = sample.series.index, np.flatnonzero(sample.used)
    found = residual_sizes(sample, mean.coefficients, mean.factor, mean.latent)
    sizes, scale = (np.pad(each, (sample.lags, 0)) for each in found)
    squares = sizes**2
    first = sample.pandemic.first if sample.pandemic else len(index)
    late = rows[rows >= first]
    spans = np.array_split(rows[rows < first], SPANS)
    spans += np.split(late, np.searchsorted(late, first + np.r_[1, 2, 3 * 2 ** np.arange(20)]))
    names = {span(index, each[0], each[-1]): each for each in spans if len(each)}
    yield "Size of the residuals at the posterior mean, about 1 in normal times"
    for name, each in names.items():
        line = f"  {name:{max(map(len, names))}} {squares[each].mean() ** 0.5:6.2f}"
        if each[0] >= first:
            line += f"   pandemic scale {np.mean(scale[each] ** 2) ** 0.5:.2f}"
        elif len(each) > 1:
            peak = each[squares[each].argmax()]
            line += f"   at most {squares[peak] ** 0.5:.2f}, in {label(index, peak)}"
        yield line


def _round(sample: Sample, scheme: Scheme, outputs: Section) -> Iterator[str]:
    if "forecast" in outputs or "scenarios" in outputs:
        from jsvar.results.analysis.forecasts.rounds import check_round

        dates = check_round(sample, scheme.shocks, outputs)
        yield "Forecast"
        yield f"  {counted(len(dates), 'step')}, {span(dates)}"
        if names := outputs.get("scenarios"):
            yield f"  scenarios whose lines don't clash: {', '.join(names)}"


def _shocks(fitted: Fitted, scheme: Scheme, from_prior: bool) -> Iterator[str]:
    yield f"Shocks, each alone at the {'prior' if from_prior else 'posterior'} mean"
    lines = [each.line for each in scheme.inequalities] + [each.line for each in scheme.zeros]
    lines += [each.line for each in scheme.contributions] + [each.line for each in scheme.subspaces]
    for shock, some in enumerate(not_empty(fitted, scheme)):
        count = counted(sum(line.shock == shock for line in lines), "restriction")
        if soft := sum(each.line.shock == shock for each in scheme.soft):
            count += f" and {counted(soft, 'soft one')}"
        verdict = "not empty" if some else "EMPTY, so few posterior draws or none will pass"
        yield f"  {scheme.shocks[shock]}: {count}; its set is {verdict}"
    if scheme.contributions or any(
        each.column is None or each.form.constant for each in scheme.inequalities
    ):
        yield "  Only a run tests bounds, shares, contributions and links between shocks in full."
    if pairs := unseparated(scheme):
        yield "Not separated by Assumption 1 or 2 of Chan, Matthes and Yu (jsvar needs neither)"
        yield from (f"  {scheme.shocks[j]} and {scheme.shocks[k]}" for j, k in pairs)
    elif len(scheme.shocks) > 1 and not scheme.subspaces:
        yield "Assumption 1 or 2 of Chan, Matthes and Yu separates every pair of shocks."


def _lines(spec: Spec) -> Iterator[str]:
    model = (variants := read_variants(spec)).models[BASELINE]
    fitted = whole = fit_model(model)
    if whole.problem and whole.sample:  # no chain is run, so the first fit must do
        interpolated = dataclasses.replace(whole.sample.interpolated(), pandemic=None)
        fitted = dataclasses.replace(whole, sample=interpolated)
    sample, scheme = fitted.sample, model.scheme
    assert sample is not None and model.table is not None
    yield "Data"
    yield from (f"  {note}" for note in model.table.notes)
    yield "Model"
    yield f"  {counted(len(sample.variables), 'variable')}: {', '.join(sample.variables)}"
    if sample.exogenous.shape[1]:
        yield f"  exogenous: {', '.join(sample.exogenous.columns)}"
    yield from (
        f"  instrument {describe_first_stage(*each)}" for each in first_stages(fitted).items()
    )
    dates = sample.series.index[sample.used]
    yield f"  {counted(sample.lags, 'lag')}; {len(dates):,} observations, {dates[0]} to {dates[-1]}"
    for name, text in describe_fit(whole.settings, whole.estimates(), whole.sample):
        yield f"  {name.lower()}: {text}"
    if whole.problem:
        yield f"  Markov chains will draw {', '.join(whole.problem.parts)}"
        yield "  what follows is from a first fit: gaps interpolated, and a constant volatility"
    elif fitted.equations:
        yield "  the residuals below are from a first fit, under the minnesota prior"
    elif not fitted.prior_only and (effect := order_effect(fitted)):
        yield (
            f"  reversing the variables' order moves the generalised responses by "
            f"{effect.typical:.1f} s.d. (root mean square), and by up to {effect.largest:.1f} "
            f"({effect.variable} to {effect.shock}, at horizon {effect.horizon})"
        )
    if stable := stable_draws(fitted):
        yield f"  {stable[0]:,} of {stable[1]:,} draws of the reduced form are stable"
    if fitted.log_marginal_likelihood is not None:
        yield f"  log marginal likelihood {fitted.log_marginal_likelihood:.4f}"
    yield from () if fitted.prior_only else _volatility(fitted)

    if scheme.equations:
        from jsvar.runs.equations import described

        yield from described(scheme)
    else:
        yield from _shocks(fitted, scheme, fitted.prior_only and not whole.problem)
    yield from _round(whole.sample or sample, scheme, model.settings.outputs)
    if others := list(variants.models)[1:]:
        yield "Variants that jsvar compare can read"
        yield f"  {', '.join(others)}"
    warnings = [*fitted.warnings, *scheme_warnings(scheme), *weak_instruments(fitted)]
    warnings += [*on_filled_residuals(whole.sample, scheme), *on_prior_with_data(fitted, scheme)]
    warnings += [*on_rejections(fitted, scheme), *on_rare_stability(stable)]
    warnings += [f'Variant "{name}" would fail: {why}' for name, why in variants.refused.items()]
    yield from (f"Warning: {text}" for text in warnings)


class Check:
    """What `jsvar check` prints. It prints so, and shows so at a prompt and in a notebook."""

    def __init__(self, spec: Spec) -> None:
        self._text = "\n".join(map(printable, _lines(spec)))

    def __repr__(self) -> str:
        return self._text
