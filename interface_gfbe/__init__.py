"""Disconnection networks on crystal interfaces, from the generalized Frank-Bilby equation.

The public API is the names in ``__init__.pyi``. Each loads its module on first use, so that importing is instant.
"""

from typing import Any

import lazy_loader

from interface_gfbe._rebuilt import Rebuilt
from interface_gfbe._shown import Shown

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _tables(subject: Any) -> Any:
    from interface_gfbe.report.tables.dispatch import tables_of

    return tables_of(subject)


def _figure(subject: Any, **options: Any) -> Any:
    from interface_gfbe.report.plots import plot

    return plot(subject, **options)


def _rebuild(class_name: str, saved: Any) -> Any:
    from interface_gfbe.workflow.build import build
    from interface_gfbe.workflow.cell_plan import plan_for
    from interface_gfbe.workflow.exact_result import restored_result

    result = restored_result(saved)
    return plan_for(result) if class_name == "CellPlan" else build(result)


# Results lie below the layers that show and build them, and get those functions here.
Shown._tables = _tables
Shown._figure = _figure
Rebuilt._rebuild = _rebuild
