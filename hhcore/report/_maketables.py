"""The attributes through which the package maketables reads a result."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from hhcore.report._coefficients import coefficient_frame

_STATISTICS = {"N": "n_obs_", "ll": "loglik_"}


class MakeTables:
    """Lets ``maketables.ETable([fit, ...])`` take a result that has ``params_``."""

    def _outcome_label(self) -> str:
        return "budget shares"

    def _caveats(self) -> Sequence[str]:
        """Return the warnings that must go with the coefficients into any table."""
        return self.summary().notes  # type: ignore[attr-defined]

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        b, se, p = (part for _, part in coefficient_frame(self).rename_axis("Coefficient").items())
        return pd.DataFrame({"b": b, "se": se, "t": b / se.where(se > 0), "p": p.where(se > 0)})

    @property
    def __maketables_depvar__(self) -> str:
        return self._outcome_label()

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return [key for key, attribute in _STATISTICS.items() if hasattr(self, attribute)]

    def __maketables_stat__(self, key: str) -> Any:
        return getattr(self, _STATISTICS[key], None) if key in _STATISTICS else None
