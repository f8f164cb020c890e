"""The OpenAPI document as a page that needs no script and no other host."""

import json
from typing import Any

from fastapi import APIRouter, Request, Response

from app.api.openapi import EXAMPLES
from app.http.links import origin_of
from app.http.url_query import to_url
from app.pages.rendering import render
from engine.query import Query

router = APIRouter(include_in_schema=False)


def kind_of(schema: dict[str, Any]) -> str:
    """A JSON schema in a few words."""
    if "$ref" in schema:
        return str(schema["$ref"].rsplit("/", 1)[-1])
    if "anyOf" in schema:
        return " or ".join(kind_of(option) for option in schema["anyOf"])
    if "enum" in schema or "const" in schema:
        return " | ".join(json.dumps(value) for value in schema.get("enum", [schema.get("const")]))
    if schema.get("type") == "array":
        return f"list of {kind_of(schema.get('items', {}))}"
    if isinstance(values := schema.get("additionalProperties"), dict):
        return f"object of {kind_of(values)}"
    return str(schema.get("type", "any"))


@router.get("/docs")
def api_reference(request: Request) -> Response:
    links = {
        title: to_url(model.model_validate(value))
        for model, examples in EXAMPLES.items()
        if issubclass(model, Query)
        for title, value in examples.items()
    }
    api, origin = request.app.openapi(), origin_of(request)
    return render(request, "api.html", api=api, origin=origin, kind_of=kind_of, links=links, dumps=json.dumps)
