"""One reader for each input format. `opening` is the way in for files, and `memory` for Python objects."""
