"""Unlike pieces of work, in the form that a map over tasks takes."""

from collections.abc import Callable
from typing import Any

Job = Callable[[], Any]


def write_output(job: Job) -> Any:
    """Do a job. Dask's dashboard shows its task under this function's name."""
    return job()
