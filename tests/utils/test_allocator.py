import os
import platform
import subprocess
import sys

import pytest

FAULTS = """
import resource
from skridge._utils.allocator import reusing_memory

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(50):
        [b"x" * 2**20 for _ in range(12)]  # more than any hole that the imports left in the heap
    print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)

faults()
with reusing_memory():
    with reusing_memory():
        pass
    faults()
faults()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has the setting")
def test_a_dask_workers_trimming_is_suspended_and_then_restored():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    output = subprocess.check_output([sys.executable, "-c", FAULTS], env=environment)
    before, within, after = map(int, output.split())
    assert 10 * within < min(before, after)
