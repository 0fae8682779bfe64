"""What estimators and strategies share: parameters that survive pickling between releases."""

import functools
import inspect
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from . import arrays


class Parametrised(BaseEstimator):
    """An object whose state is its constructor's arguments."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from an earlier release lacks the parameters added since.
        cls: type = type(self)
        super().__setstate__(_defaults(cls) | state)


@functools.lru_cache(maxsize=64)
def _defaults(cls: type) -> dict[str, Any]:
    """Of every parameter; those of a user's subclass are found in its parents' constructors."""
    return {
        name: parameter.default
        for parent in reversed(cls.__mro__)
        if issubclass(parent, Parametrised)
        for name, parameter in inspect.signature(parent.__init__).parameters.items()
        if parameter.default is not parameter.empty and not hasattr(cls, name)
    }


class Strategy(Parametrised):
    """A noise model or a constraint: equal to another of its class with the same parameters."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Strategy) or type(other) is not type(self):
            return NotImplemented
        ours, theirs = vars(self), vars(other)
        return ours.keys() == theirs.keys() and all(same(ours[n], theirs[n]) for n in ours)

    def __hash__(self) -> int:
        return hash(type(self))

    def _inherits(self, method: str, owner: type) -> bool:
        """Whether `method` is still `owner`'s own, so that a shortcut may stand in for it."""
        return getattr(getattr(self, method), "__func__", None) is getattr(owner, method)


def same(a: Any, b: Any) -> bool:
    """Whether two parameters, which may be arrays of any kind, have one value."""
    return a is b or np.array_equal(arrays.to_host(a), arrays.to_host(b))
