"""A tuning designs hundreds of MPCs on one model. What depends on the model alone is kept."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

from controllers.core.problem import Problem

KEPT = 4
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class _Key:
    facts: tuple[Any, ...]
    problem: Problem = field(compare=False)


def per_model(function: Function) -> Function:
    """Cache a function of a problem and of hashable arguments. Nobody may edit what it returns."""
    cached = lru_cache(KEPT)(lambda key, *given: function(key.problem, *given))

    @wraps(function)
    def recalled(problem: Problem, *given: Any) -> Any:
        times = problem.sample_time, problem.step, problem.duration
        facts = problem.plant, *times, problem.order, problem.sensors, id(problem.switching)
        return cached(_Key(facts, problem), *given)

    return cast(Function, recalled)
