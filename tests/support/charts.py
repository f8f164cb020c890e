"""What a chart draws."""

from tests.support.markup import parse


def marks(page):
    """Each mark by the name of its figure."""
    found = [element for element in parse(page).iter("g") if "data-figure" in element.attrib]
    assert all(mark.get("data-figure") == mark.find("title").text for mark in found)
    return {mark.get("data-figure").rpartition(": ")[0]: mark for mark in found}


def _symbols(element):
    return [svg for svg in element.iter("svg") if svg.get("x", "").endswith("%")]


def _shades(element):
    fills = [g.get("fill", "") for g in element.iter("g") if g.find("use") is not None]
    return [fill for fill in fills if fill.startswith("#") and fill != "#fff"]


def drawn(page):
    """The names of the marks that tell a figure. A place along a scale, or a shade, tells it as surely as digits do."""
    tree = parse(page)
    named = [element for element in tree.iter("g") if "data-figure" in element.attrib]
    for telling in (_symbols, _shades):
        assert len(telling(tree)) == sum(len(telling(mark)) for mark in named), "something is drawn without a name"
    names = set()
    for mark in named:
        name, _, figure = mark.get("data-figure").rpartition(": ")
        if _symbols(mark) or _shades(mark) or mark.find("line") is not None or any(map(str.isdigit, figure)):
            names.add(name)
    return names
