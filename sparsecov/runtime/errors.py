"""The failures that a user can act on. Each message names the cause and the remedy."""


class SparsecovError(Exception):
    """Any failure that is reported as one message and exit code 1."""


class InputError(SparsecovError, ValueError):
    """The data, or a file that goes with it, cannot be used as it is."""


class SettingError(SparsecovError, ValueError):
    """An option has a value that makes no sense, alone or beside another."""


class BudgetError(SparsecovError, MemoryError):
    """The work does not fit in the memory budget."""


class CompilerBudgetError(BudgetError):
    """The work would fit but for the memory that compiling kernels has taken."""


class NoMinimiserError(SparsecovError, ValueError):
    """The objective is unbounded below."""
