"""Drafting [[periods]]: each period is drafted on its own, and the drafts are then combined."""
