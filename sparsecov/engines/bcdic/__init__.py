"""BCD-IC: block coordinate descent that never holds a dense W."""
