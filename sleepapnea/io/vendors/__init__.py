"""The files of single products, each in a module of its own.

Every public module here is a `Vendor`, and is found by being here. Vendors are asked before the
general formats, so a product may claim an EDF or CSV file whose quirks it knows.
"""

import importlib
import pkgutil
from functools import cache
from pathlib import Path
from typing import Literal, Protocol, TypeAlias, cast

from sleepapnea.io.contents import Contents, Options
from sleepapnea.io.errors import FormatError
from sleepapnea.io.preview import Preview

#: What a product's file or folder is to a cohort: a night, what was scored in a night, or neither,
#: such as a summary. Reading the last kind should raise an error that says what to read instead.
Role: TypeAlias = Literal["recording", "annotations", "other"]


class Vendor(Protocol):
    """The two functions of a product's module."""

    __name__: str

    def identify(self, file: Preview) -> Role | None:
        """Return the role of the product's own file or folder, else None. It never raises."""

    def read(self, path: Path, options: Options) -> Contents:
        """Return what a file or folder that it identified holds.

        Times count from ``Contents.start``, or from the recording's start if that is None.
        """


@cache
def vendors() -> list[Vendor]:
    """Return the module of each product."""
    names = [module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]
    return [cast(Vendor, importlib.import_module(f"{__name__}.{name}")) for name in names]


def vendor_of(file: Preview) -> tuple[Vendor, Role] | None:
    """Return the product that wrote a file or folder, and its role."""
    claims = [(vendor, role) for vendor in vendors() if (role := vendor.identify(file))]
    if len(claims) > 1:
        products = " and of ".join(vendor.__name__.rpartition(".")[2] for vendor, _ in claims)
        raise FormatError(f"{file.path} has the marks of {products}. Keep each export apart.")
    return claims[0] if claims else None
