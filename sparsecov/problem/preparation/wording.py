"""Names in messages."""

import difflib
from collections.abc import Iterable, Sequence
from itertools import islice

# Comparing a word with more names than this would take seconds.
_MOST_COMPARED = 100_000


def quoted(names: Sequence[object], most: int = 5) -> str:
    """The first few of `names`."""
    shown = ", ".join(repr(str(name)) for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def nearest_names(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `word`."""
    spellings = {name.lower(): name for name in islice(known, _MOST_COMPARED)}
    containing = [name for name in spellings if word.lower() in name]
    alike = difflib.get_close_matches(word.lower(), spellings, n=3, cutoff=0.6)
    if near := [*dict.fromkeys(alike + containing[:3])]:
        return f"the nearest {'is' if len(near) == 1 else 'are'} {quoted([spellings[name] for name in near])}"
    return f"there {'is' if len(spellings) == 1 else 'are'} {quoted([*spellings.values()], 10) or 'none'}"
