"""Jobs that take turns strip by strip, so that each reads what the last left in the cache."""

import ctypes
from collections.abc import Sequence

from streamfilt.simd.codegen.routines.tasks import strips_function
from streamfilt.simd.runtime.job import Job, words


def in_strips(jobs: Sequence[tuple[Job, int]]) -> Job:
    """Each job comes with its rows in a strip, and reads only that strip of the earlier ones.

    The last strip takes the odd rows too, so what is mirrored at the bottom lies inside it.
    """
    strips = max(min(job.rows // rows for job, rows in jobs), 1)
    table = [len(jobs), strips]
    for job, rows in jobs:
        table += [job.routine, ctypes.addressof(job.arguments), rows, job.rows]
    return Job(
        strips_function(),
        words(table),
        [port for job, _ in jobs for port in job.ports],
        strips,
        sum(job.cost for job, _ in jobs),
        max(job.scratch_bytes for job, _ in jobs),
        keep=jobs,
    )
