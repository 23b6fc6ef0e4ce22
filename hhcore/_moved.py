"""Forwards the private modules of release 0.1.0 that have moved, since its pickles name them."""

import importlib
import sys

# By old package: the new one, and the old modules, which lose any underscore there.
_MOVED = {
    "_core": ("_inference", "equation_estimator estimates estimator hypotheses resampling"),
    "systems": ("_linear", "_basis _design _diagnostics _estimator _gmm"),
    "censored": (
        "_limited",
        "_budget_analysis _budgets _errors _likelihood _maximum _moments _specification",
    ),
}


def forward_modules() -> None:
    """Let each old path import the module at its new one."""
    for old, (new, names) in _MOVED.items():
        for name in names.split():
            module = importlib.import_module(f"hhcore.{new}.{name.lstrip('_')}")
            sys.modules[f"hhcore.{old}.{name}"] = module
            setattr(importlib.import_module(f"hhcore.{old}"), name, module)
