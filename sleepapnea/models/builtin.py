"""What the estimators with a built-in architecture share."""

import re
from dataclasses import dataclass, field, fields
from inspect import cleandoc
from typing import Any, TypeVar, dataclass_transform

from sleepapnea.models.base import KerasClassifier

T = TypeVar("T", bound=type)

_TRAINING = {parameter.name for parameter in fields(KerasClassifier)}
#: The `build_model` methods that are known to return new weights at every call.
_BUILDERS: set[Any] = set()


@dataclass(eq=False, repr=False)
class BuiltIn(KerasClassifier):
    """A classifier whose subclasses bring their own `build_model`, and so take no `build_fn`."""

    build_fn: None = field(default=None, init=False)

    def _reads_signals(self) -> bool:
        return True

    def _may_share_weights(self) -> bool:
        return type(self).build_model not in _BUILDERS  # A user's subclass may override it.

    def _architecture(self) -> dict[str, Any]:
        """Return the parameters that describe the network, not its training."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _TRAINING}


@dataclass_transform(kw_only_default=True, eq_default=False)
def network(cls: T) -> T:
    """Make a subclass's fields its keyword parameters, beside those that it inherits.

    The docstring gains the base class's training parameters, with the subclass's defaults, and
    its attributes.
    """
    dataclass(cls, kw_only=True, eq=False, repr=False)  # type: ignore[call-overload]
    _BUILDERS.add(cls.build_model)  # type: ignore[attr-defined]
    base = cleandoc(KerasClassifier.__doc__ or "")
    if cls.__doc__ and "\nepochs :" in base:  # Docstrings are absent under python -OO.
        shared = re.sub(
            r"(?m)^((\w+) : .*, default=).*$",
            lambda line: line[1] + repr(getattr(cls, line[2])),
            base[base.index("\nepochs :") : base.index("Examples\n")],
        )
        cls.__doc__ = cleandoc(cls.__doc__).replace("\n\nReferences\n", shared + "References\n", 1)
    return cls
