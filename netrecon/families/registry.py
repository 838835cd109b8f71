"""The families by name. Each is loaded when it is first used. A new family is listed here."""

from importlib import import_module

from netrecon.families.family import Family
from netrecon.model.baseline import StoredModel
from netrecon.model.classes import NetworkClass

FAMILY_NAMES = ("first_order", "mechanical", "thermal")


def family_of(kind: NetworkClass) -> Family:
    """The family that fits a class."""
    return _family_named(kind.family)


def stored_models() -> list[type[StoredModel]]:
    """The kinds of model that a result folder can hold."""
    return [model for name in FAMILY_NAMES for model in _family_named(name).dynamics()]


def _family_named(name: str) -> Family:
    family: Family = import_module(f"netrecon.families.{name}.family").FAMILY
    return family
