"""From an owner's GeoJSON to outlines that a page can draw."""
