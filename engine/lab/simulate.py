"""The studies by name."""

from collections.abc import Callable
from dataclasses import replace

from engine.errors import InputError, nearest
from engine.lab.focus import focus_on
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
    if options.population is None:
        return STUDIES[name](options, progress)
    names = [*options.measures, *filter(None, [options.predictor]), *(domain.variable for domain in options.domains)]
    focus = focus_on(options.population, names, options.where)
    return focus.named_in(STUDIES[name](replace(options, population=focus.survey, where=focus.where), progress))
