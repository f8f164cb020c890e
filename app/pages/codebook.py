"""Finding variables."""

from collections.abc import Iterable

from engine.release.description import CodebookEntry

UNGROUPED = "Other variables"


def by_topic(entries: Iterable[CodebookEntry]) -> dict[str, list[CodebookEntry]]:
    topics: dict[str, list[CodebookEntry]] = {}
    for entry in entries:
        topics.setdefault(entry.topic or UNGROUPED, []).append(entry)
    if UNGROUPED in topics:
        topics[UNGROUPED if len(topics) > 1 else "Variables"] = topics.pop(UNGROUPED)
    return topics


def search(entries: Iterable[CodebookEntry], words: str) -> list[CodebookEntry]:
    """The variables that have every word in their name, label, question, topic or categories."""

    def text(entry: CodebookEntry) -> str:
        parts = [entry.name, entry.label, entry.question, entry.topic, *(c.label for c in entry.categories)]
        return " ".join(filter(None, parts)).casefold()

    return [entry for entry in entries if all(word in text(entry) for word in words.casefold().split()[:10])]
