"""Jobs that take turns strip by strip, so that each reads what the last left in the cache."""

import ctypes
from collections.abc import Sequence

from streamfilt.simd.codegen import native
from streamfilt.simd.runtime.job import Job, words


def in_strips(jobs: Sequence[tuple[Job, int]]) -> Job:
    """Each job is paired with its rows per strip. It may read only that strip of earlier jobs.

    The last strip takes the odd rows too, so what is mirrored at the bottom lies inside it.
    """
    strips = max(min(job.rows // rows for job, rows in jobs), 1)
    records = ((job.routine, ctypes.addressof(job.arguments), rows, job.rows) for job, rows in jobs)
    table = words([word for record in records for word in record])
    return Job(
        native.load("tasks.strips"),
        words([ctypes.addressof(table), len(jobs), strips]),
        [port for job, _ in jobs for port in job.ports],
        strips,
        sum(job.cost for job, _ in jobs),
        max(job.scratch_bytes for job, _ in jobs),
        keep=(jobs, table),
    )
