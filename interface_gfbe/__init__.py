"""Disconnection networks on crystal interfaces, from the generalized Frank-Bilby equation.

The public API is the names in ``__init__.pyi``. Each loads its module on first use, so that importing is instant.
"""

from typing import Any

import lazy_loader

from interface_gfbe._shown import Shown

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _tables(subject: Any) -> Any:
    from interface_gfbe.report.tables.dispatch import tables_of

    return tables_of(subject)


def _figure(subject: Any, **options: Any) -> Any:
    from interface_gfbe.report.plots import plot

    return plot(subject, **options)


Shown._tables, Shown._figure = _tables, _figure
