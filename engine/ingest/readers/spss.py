"""SPSS system files, .sav and .zsav."""

from collections.abc import Callable
from typing import Any

import pyreadstat

from engine.ingest.readers import dates
from engine.ingest.readers.labelled import Labelled


class Spss(Labelled):
    kind = "an SPSS file"
    dates = dates.SPSS

    def parser(self) -> Callable[..., Any]:
        return pyreadstat.read_sav
