"""The benchmarks' instrument, not the solver's speed or size."""

import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def test_a_measurement_leaves_out_the_memory_of_the_process_that_asked_for_it():
    from benchmarks.measure import measure

    ballast = b"x" * 400_000_000
    assert 0 < measure(dict)["megabytes"] < len(ballast) / 1e6
