"""What `--scheduler` may be: `local`, an address, or the file that `dask scheduler --scheduler-file` writes."""

import json
import re
import time
from pathlib import Path

from sparsecov.runtime.errors import InputError

LOCAL = "local"
# A scheduler that was started a moment ago, on a shared disk, may not have its file there yet.
_FILE_SECONDS = 5.0


def is_scheduler_file(scheduler: str) -> bool:
    return scheduler != LOCAL and not re.fullmatch(r"\w+://.*|[^/]+:\d+", scheduler)


def address_of(scheduler: str) -> str:
    if not is_scheduler_file(scheduler):
        return scheduler
    give_up = time.monotonic() + _FILE_SECONDS
    while True:
        try:
            return str(json.loads(Path(scheduler).read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            if time.monotonic() > give_up:
                fault = error.strerror if isinstance(error, OSError) else "it holds no address"
                raise InputError(
                    f"cannot use the scheduler file {scheduler}: {fault}; give --scheduler the file that "
                    "`dask scheduler --scheduler-file` wrote, an address such as tcp://host:8786, or local"
                ) from error
        time.sleep(0.1)
