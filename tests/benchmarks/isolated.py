"""Running each case of a benchmark in a process of its own, so that its peak memory is its own."""

import resource
import subprocess
import sys


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def run_cases(module, cases, measure):
    if len(sys.argv) == 2:
        measure(sys.argv[1])
        return
    for name in sys.argv[1:] or cases:
        subprocess.run([sys.executable, "-m", module, name], check=True)
