"""Outlines from GeoJSON."""

import json
import re

import numpy as np
import pytest
import shapely

from engine.errors import InputError
from engine.ingest.manifest import MapSpec
from engine.ingest.maps.outlining import outline
from engine.ingest.write import write_dataset
from engine.microdata.mapped import open_survey
from engine.microdata.survey import Variable
from tests.support.surveys import load, shared


def box(code, west, south, width=1.0, height=1.0):
    shape = shapely.segmentize(shapely.box(west, south, west + width, south + height), width / 8)
    return {"type": "Feature", "properties": {"ID": code}, "geometry": shapely.geometry.mapping(shape)}


def drawn(folder, features, codes, **keys):
    (folder / "map.json").write_text(json.dumps({"type": "FeatureCollection", "features": features, **keys}))
    variable = Variable("area", "category", "Area", codes=tuple(codes), labels=tuple(codes))
    return outline(variable, MapSpec(file="map.json", code="ID"), folder)


def shape_of(area):
    rings = [
        np.array(re.findall(r"-?\d+", ring), int).reshape(-1, 2).cumsum(axis=0) for ring in area.path.split("z")[:-1]
    ]
    return shapely.union_all([shapely.Polygon(ring).buffer(0) for ring in rings if len(ring) > 2])


def test_areas_keep_their_relative_sizes_and_north_is_up(tmp_path):
    outlines, warnings = drawn(tmp_path, [box(n, 0, 10 * n, 10, 10) for n in range(7)], "0123456")
    found = np.array([shape_of(area).area for area in outlines.areas])
    on_a_sphere = np.diff(np.sin(np.radians(10 * np.arange(8))))
    assert found / found.sum() == pytest.approx(on_a_sphere / on_a_sphere.sum(), rel=0.02)
    assert outlines.areas[6].centre[1] < outlines.areas[0].centre[1]
    assert (warnings, outlines.insets) == ([], [])


def test_a_country_across_the_date_line_stays_in_one_piece(tmp_path):
    outlines, _ = drawn(tmp_path, [box("w", 178, -17, 2), box("e", -180, -17, 2)], "we")
    west, east = map(shape_of, outlines.areas)
    assert (outlines.insets, west.distance(east) < 2, west.centroid.x < east.centroid.x) == ([], True, True)


def test_the_whole_world(tmp_path):
    features = [box(n, -180 + 60 * n, -30, 60, 60) for n in range(6)]
    sizes = [shape_of(area).area for area in drawn(tmp_path, features, "012345")[0].areas]
    assert sizes == pytest.approx([sizes[0]] * 6, rel=0.01)


def test_unmatched_codes_are_reported(tmp_path):
    outlines, warnings = drawn(tmp_path, [box("01", 0, 0), box(2, 1, 0), box("9", 2, 0)], ["1", "2", "3", "missing"])
    assert [area.code for area in outlines.areas] == ["1", "2", None]
    assert [re.findall(r"'(\w)'", warning) for warning in warnings] == [["3"], ["9"]]


def test_a_named_coordinate_system_is_used_and_an_unnamed_one_refused(tmp_path):
    features = [box("a", 400_000, 300_000, 50_000, 50_000)]
    outlines, _ = drawn(tmp_path, features, "a", crs={"type": "name", "properties": {"name": "EPSG:27700"}})
    left, top, right, bottom = shape_of(outlines.areas[0]).bounds
    assert right - left == pytest.approx(bottom - top, rel=0.02)
    with pytest.raises(InputError, match="not longitude and latitude"):
        drawn(tmp_path, features, "a")


@pytest.mark.parametrize(
    ("features", "says"),
    [
        ([box("x", 0, 0)], "'ID' has 'x', and the variable's codes are 'a'"),
        ([box("a", 0, 0) | {"properties": {"IDS": "a"}}], "Did you mean 'IDS'"),
        ([box("a", 0, 0) | {"geometry": {"type": "Point", "coordinates": [0, 0]}}], "has no polygons"),
        ([box("a", 0, 0) | {"geometry": {"type": "Polygon", "coordinates": [[[0, "x"]]]}}], "feature 1 of map.json"),
        ([1], "not a GeoJSON collection"),
    ],
)
def test_faults_are_named(tmp_path, features, says):
    with pytest.raises(InputError, match=says):
        drawn(tmp_path, features, "a")


def test_the_us_states_are_small_and_have_three_insets(tmp_path):
    path = shared("data/us_states.geojson")
    codes = [int(feature["properties"]["STATE"]) for feature in json.loads(path.read_bytes())["features"]]
    variables = {"state": {"map": {"file": str(path), "code": "STATE"}}}
    loaded = load(
        {"w": [1] * 52, "psu": range(52), "state": codes}, {"method": "jk1", "weight": "w", "psu": "psu"}, variables
    )
    write_dataset(loaded, tmp_path / "stored")
    outlines = open_survey(tmp_path / "stored").outlines["state"]
    assert (outlines, loaded.warnings) == (loaded.survey.outlines["state"], [])
    assert sum(len(area.path) for area in outlines.areas) < 200_000
    assert [area.code for area in outlines.areas if area.tiny] == ["11"]
    inside = [
        {area.code for area in outlines.areas if shapely.box(x, y, x + width, y + height).intersects(shape_of(area))}
        for x, y, width, height in outlines.insets
    ]
    assert sorted(map(sorted, inside)) == [["15"], ["2"], ["72"]]
