"""Run a command and record its exit status, time and peak resident size: watch.py REPORT TIMEOUT COMMAND…

TIMEOUT is in seconds, or null.
A child's peak starts from its parent's, so the parent has to be this small process, not the benchmark itself.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path


def main() -> None:
    report, timeout, *command = sys.argv[1:]
    began = time.perf_counter()
    try:
        status = subprocess.run(command, timeout=json.loads(timeout)).returncode
    except subprocess.TimeoutExpired:
        status = None
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    Path(report).write_text(json.dumps({"status": status, "seconds": seconds, "peak_bytes": peak}))


if __name__ == "__main__":
    main()
