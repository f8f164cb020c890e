"""The preview page."""

from dataclasses import dataclass

from fastapi import APIRouter, Response
from starlette.datastructures import QueryParams

from app.http.url_query import from_url
from app.staff import inspection, overview
from app.staff.pages.request import MENDABLE, SignedIn
from engine.errors import QueryError
from engine.estimation.statistics.registry import STATISTICS
from engine.query import MAX_BY, TableQuery

router = APIRouter(prefix="/datasets/{dataset}")
_KINDS = {"measure": ("measure",), "denominator": ("measure",), "of": ("category",)}


@dataclass(frozen=True)
class Argument:
    name: str
    description: str
    statistics: list[str]
    kinds: tuple[str, ...]  # of the variables to choose from; none for a value that is typed


def _arguments() -> list[Argument]:
    found = []
    for name in dict.fromkeys(name for statistic in STATISTICS.values() for name in statistic.arguments):
        statistics = [statistic.name for statistic in STATISTICS.values() if name in statistic.arguments]
        found.append(Argument(name, TableQuery.model_fields[name].description or "", statistics, _KINDS.get(name, ())))
    return found


def _query(asked: QueryParams) -> TableQuery:
    """The form sends every field, whichever statistic is chosen. A query in JSON takes the place of them all."""
    if whole := asked.get("query", "").strip():
        return TableQuery.parse(from_url([("query", whole)]), QueryError)
    unused = {argument.name for argument in _arguments() if asked.get("statistic") not in argument.statistics}
    unused |= {"version", "policy", "query"}
    return TableQuery.parse(from_url(pair for pair in asked.multi_items() if pair[0] not in unused), QueryError)


@router.get("/preview")
def preview_page(context: SignedIn, dataset: str, version: int | None = None, policy: int | None = None) -> Response:
    state, asked = overview.dataset_state(context.home, context.staff, dataset), context.request.query_params
    if version is None:
        drafted_for = (
            each.data_version for each in state.policies if each.number == policy and each.state != "approved"
        )
        version = next(drafted_for, None) or state.default_version
    values = {
        "dataset": state,
        "version": version,
        "policy": policy or state.live_policy,
        "variables": overview.codebook(context.home, context.staff, dataset, version),
        "statistics": list(STATISTICS),
        "arguments": _arguments(),
        "most_by": MAX_BY,
    }
    preview = None
    if "statistic" in asked or "query" in asked:
        try:
            preview = inspection.preview(context.home, context.staff, dataset, version, policy, _query(asked))
        except MENDABLE as problem:
            return context.page("preview", problem, preview=None, **values)
    return context.page("preview", preview=preview, **values)
