"""The studies by name."""

from collections.abc import Callable

from engine.errors import InputError, nearest
from engine.lab.report import Report
from engine.lab.studies import alzoubi, bean, calibration, chen_krenzke, eltinge_jang_1996, jang_eltinge_2009
from engine.lab.studies.options import Options
from engine.progress import Progress

STUDIES: dict[str, Callable[[Options, Progress], Report]] = {
    "calibration": calibration.run,
    "chen-krenzke": chen_krenzke.run,
    "jang-eltinge-2009": jang_eltinge_2009.run,
    "eltinge-jang-1996": eltinge_jang_1996.run,
    "bean": bean.run,
    "alzoubi": alzoubi.run,
}


def simulate(name: str, options: Options, progress: Progress) -> Report:
    if name not in STUDIES:
        raise InputError(f"There is no study '{name}'. {nearest(name, STUDIES)}")
    return STUDIES[name](options, progress)
