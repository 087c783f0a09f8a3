"""Choose the simplest model that the data support: its start, lags, integrators and drift."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plants.fitting.model import Observations, Solution, Terms, with_term
from plants.fitting.response import Term
from plants.fitting.search import refine, scanned, search

# What a part must take off the deviance. By chance, one parameter takes 4 once in 20 times.
_ANY_SECOND_LAG, _EACH_SECOND_LAG, _SETTLING, _DRIFT = 6.0, 2.0, 5.0, 14.0
# A lead or another start can also mimic a nonlinearity, so it must help at every reading.
_RARE, _RARE_PER_READING = 16.0, 0.15
# A test needs no load if the inputs explain it to this share of the output's standard deviation,
# and the deviance per reading grows by less than this, which is 5 % in the prediction errors.
_CLOSE, _NO_LOAD = 0.05, 0.1
_MOST_SHAPED = 3  # inputs, the strongest first
_LONG = 2000  # readings, from which one noise serves all rivals


def best_model(record: Observations, terms: Terms, from_zero: Terms) -> Solution:
    """`terms` start at rest. `from_zero` are those that may have stepped at the first row."""
    if record.under_feedback:
        model = _pruned(_with_load_steps(_enriched(search(record, terms)))).with_own_noise()
        return refine(model.record, model.terms)
    # A noise model can take up a whole response that the search has missed, so begin without one.
    quiet = _enriched(
        _with_best_starts(search(replace(record, may_wander=False), terms), from_zero)
    )
    model = replace(quiet.record, may_wander=record.may_wander).solve(quiet.terms).with_own_noise()
    if model.record.noise.shape is None:
        return _pruned(model)
    rival = _enriched(search(record, terms))
    best = _best(*(_pruned(_rival(m.record, m.terms).with_own_noise()) for m in (model, rival)))
    return _without_needless_load(_with_load_steps(best))


def _without_needless_load(model: Solution) -> Solution:
    """If the inputs alone explain a test closely, and predict about as well, no load is claimed.

    A plant has slow parts that two lags lack. Taken for a load, they would be lost from the gain.
    """
    record = model.record
    if record.noise.shape is None or not model.terms or any(t.integrating for t in model.terms):
        return model
    calm = replace(record, noise=record.noise.without_load(), drifts=False)
    rival = refine(calm, model.terms)
    if rival.residuals.std() > min(_CLOSE * record.output.std(), model.residuals.std() / 2):
        return model
    ones = np.ones((len(record.times), 1))
    with_load, without = (
        _score(m.under(record.noise.fitted(ones, m.residuals))) for m in (model, rival)
    )
    if without > with_load + _NO_LOAD * len(ones):
        return model
    return replace(rival.under(record.noise), runner_up=model)


def _with_load_steps(model: Solution) -> Solution:
    """The noise starts afresh at each step of the load, so that the calm times count for more."""
    times, noise = model.record.times, model.record.noise
    # What the inputs did during a gap, unseen, is still on its way for some time after it.
    since_gap = times - np.maximum.accumulate(np.where(noise.restarts, times, -np.inf))
    wait = min(3 * max((t.apparent_delay for t in model.terms), default=0), model.record.span / 200)
    for _ in range(4):
        record, noise = model.record, model.record.noise
        steps = noise.load_steps(model.residuals, record.output - model.residuals)
        steps |= since_gap < wait
        if not (steps & ~noise.restarts).any():
            break
        record = replace(record, noise=replace(noise, restarts=noise.restarts | steps))
        model = refine(record, model.terms, 4).with_own_noise()
    return refine(model.record, model.terms)


def _score(model: Solution) -> float:
    """The deviance, plus a price for each part."""
    record, terms = model.record, model.terms
    second_lags = sum(len(term.lags) > 1 for term in terms)
    rare = sum((term.lead is not None) + (term.start != "at rest") for term in terms)
    price = _DRIFT * record.drifts + _SETTLING * sum(not term.integrating for term in terms)
    price += rare * (_RARE + _RARE_PER_READING * min(len(record.times), _LONG))
    # Routine data show a second lag only faintly, and a delay in its place comes out too short.
    if second_lags and not record.under_feedback:
        price += _ANY_SECOND_LAG + _EACH_SECOND_LAG * second_lags
    return model.deviance + price


def _best(*models: Solution) -> Solution:
    return min(models, key=_score)


def _rival(record: Observations, terms: Terms) -> Solution:
    """With its own noise, as that of a poorer model has taken up what the model missed."""
    model = refine(record, terms)
    for _ in range(0 if len(record.times) > _LONG and record.noise.shape else 3):
        before, model = model, model.with_own_noise()
        if model.record.noise.shape is None:
            break
        model = refine(model.record, model.terms)
        if model.deviance > before.deviance - _RARE:
            break
    return model


def _has_pattern(model: Solution) -> bool:
    """Whether the residuals resemble their neighbours, and are more than the rounding."""
    left = model.residuals - model.residuals.mean()
    is_alike = left[1:] @ left[:-1] > left @ left * 1.5 / np.sqrt(len(left))
    return bool(is_alike and left.std() > model.record.noise.floor / 3)


def _with_best_starts(model: Solution, from_zero: Terms) -> Solution:
    """Decide what each input did before the first row.

    It rested at its first value, unless the fit is far better with another history: many
    loggers start at the moment of the first step, and some tests before the plant has settled.
    """
    if model.record.noise.restarts[0]:
        return model
    for other in from_zero:
        sources = [term.source for term in model.terms]
        if other.source not in sources:
            model = _other_start(model, (*model.terms, other), len(sources))
        else:
            index = sources.index(other.source)
            model = _other_start(model, with_term(model.terms, index, other), index)
    for index in _strongest(model):
        if len((term := model.terms[index]).moves.times) > 1:
            at_rest = replace(term.moves, levels=term.moves.levels - term.moves.levels[0])
            unsettled = replace(term, moves=at_rest, start="unsettled")
            model = _other_start(model, with_term(model.terms, index, unsettled), index)
    return model


def _other_start(model: Solution, terms: Terms, index: int) -> Solution:
    if not _has_pattern(model):
        return model
    rival = refine(model.record, terms, 8)
    if rival.residuals.var() < 0.8 * model.residuals.var() or len(terms) > len(model.terms):
        rival = _rival(model.record, scanned(rival, index).terms)
    term = rival.terms[index]
    # An unsettled start that waits for the first step would be a response to that step.
    steps = term.moves.times
    is_late = term.start == "unsettled" and len(steps) < 20 and term.delay > 0.9 * steps[1]
    is_halved = rival.residuals.var() < 0.5 * model.residuals.var()
    return _best(model, rival) if is_halved and not is_late else model


def _enriched(model: Solution) -> Solution:
    """With the second lags and the leads that earn their place."""
    shaped = _strongest(model)
    terms = (_with_second_lag(model, t) if i in shaped else t for i, t in enumerate(model.terms))
    model = _best(model, _rival(model.record, tuple(terms)))
    for index in shaped:
        if _has_pattern(model) and not model.record.under_feedback:
            starts = (with_term(model.terms, index, term) for term in _with_leads(model, index))
            best = min((refine(model.record, s, 10) for s in starts), key=lambda m: m.deviance)
            if best.deviance < model.deviance - _ANY_SECOND_LAG:
                model = _best(model, _rival(model.record, best.terms))
    return model


def _pruned(model: Solution) -> Solution:
    """Without the parts that do too little. Each kind goes from all terms at once, or from one."""
    for simplified in (_at_rest, _integrator, _without_lead, _with_one_lag):
        simpler = {i: new for i, term in enumerate(model.terms) if (new := simplified(model, term))}
        singles = [{i: simpler[i]} for i in _strongest(model) if i in simpler and len(simpler) > 1]
        if simplified is _integrator and model.record.under_feedback:
            singles = []  # an effect that is only faint must not pass for an integrator
        for chosen in [simpler, *singles] if simpler else []:
            rival = _rival(model.record, tuple(chosen.get(i, t) for i, t in enumerate(model.terms)))
            model = _best(model, rival)
            if model is rival and chosen is simpler:
                break
    return _best(model, _rival(replace(model.record, drifts=False), model.terms))


def _strongest(model: Solution) -> list[int]:
    sizes = np.linalg.norm(model.basis_errors * model.linear, axis=0)
    order = np.argsort([-sizes[place.start] for place in model.places], kind="stable")
    return order[:_MOST_SHAPED].tolist()


def _short_time(model: Solution, term: Term) -> float:
    longest = min(term.lags[0], 0.3 * model.record.span)
    return max(term.apparent_delay / 2, longest / 30, model.record.interval / 2)


def _with_second_lag(model: Solution, term: Term) -> Term:
    """It comes out of the delay."""
    second_lag = min(_short_time(model, term), term.lags[0] / 2)
    return replace(term, second_lag=second_lag, delay=max(term.delay - second_lag, term.delay / 2))


def _with_leads(model: Solution, index: int) -> Iterator[Term]:
    """An inverse response, and an overshoot."""
    term = model.terms[index]
    lag, short = min(term.lags[0], model.record.span / 2), _short_time(model, term)
    yield replace(term, lag=lag, second_lag=min(short, lag) / 2, delay=term.delay / 5, lead=-short)
    yield replace(term, lag=3 * lag + short, second_lag=lag, lead=5 * lag + short)


def _at_rest(_: Solution, term: Term) -> Term | None:
    return replace(term, start="at rest") if term.start == "unsettled" else None


def _integrator(model: Solution, term: Term) -> Term | None:
    record = model.record
    if record.under_feedback:
        strongest = model.terms[_strongest(model)[0]]
        is_slow = strongest.lags[0] > 10 * (strongest.apparent_delay + record.interval)
    else:
        is_slow = term.lags[0] > 0.5 * record.span and term.start != "unsettled"
    if not is_slow:
        return None
    lag = term.lags[1] if len(term.lags) > 1 else None
    return replace(term, lag=lag, second_lag=None, integrating=True)


def _without_lead(_: Solution, term: Term) -> Term | None:
    if term.lead is None:
        return None
    if abs(term.lead - term.lags[1]) < 0.3 * term.lags[1]:  # it only cancels the second lag
        return replace(
            term, lead=None, lag=None if term.integrating else term.lags[0], second_lag=None
        )
    return replace(term, lead=None, delay=term.delay + max(-term.lead, 0.0))


def _with_one_lag(model: Solution, term: Term) -> Term | None:
    if len(term.lags) < 2 or term.lead is not None or model.record.under_feedback:
        return None
    lag = None if term.integrating else term.lags[0]
    return replace(term, lag=lag, second_lag=None, delay=term.apparent_delay)
