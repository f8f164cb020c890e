"""JSON-stat 2.0. The kind of number is the last dimension, and each value carries its cell's status."""

from pydantic_core import to_json

from app.exports.as_xlsx import HEADINGS
from app.exports.tidy import Source, distinct, main_table
from engine.release.types import ModelRelease, TableRelease


def as_json_stat(release: TableRelease | ModelRelease, source: Source) -> bytes:
    tidy = main_table(release)
    if isinstance(release, ModelRelease):
        axes = {"term": ("Term", {str(row[0]): str(row[1]) for row in tidy.rows})}
    else:
        axes = {}
        for found in release.dimensions:
            [margin] = distinct(["_all"], [category.code for category in found.categories])
            axes[found.variable] = found.label, {margin if c is None else c: label for c, label in found.labels.items()}
    [metric] = distinct(["metric"], list(axes))
    axes[metric] = "Figure", {name: HEADINGS[name] for name in tidy.numbers}
    return to_json(
        {
            "version": "2.0",
            "class": "dataset",
            "label": release.title,
            "source": f"{source.publisher}: {source.dataset_title}",
            "note": list(dict.fromkeys([*release.notes, source.citation(release)])),
            "id": list(axes),
            "size": [len(labels) for _, labels in axes.values()],
            "role": {"metric": [metric]},
            "dimension": {
                name: {"label": label, "category": {"index": list(labels), "label": labels}}
                for name, (label, labels) in axes.items()
            },
            "value": [value for row in tidy.rows for value in row[len(tidy.keys) : -2]],
            "status": [row[-2] for row in tidy.rows for _ in tidy.numbers],
            "extension": {
                "method": release.method,
                "unit": release.unit,
            },
        }
    )
