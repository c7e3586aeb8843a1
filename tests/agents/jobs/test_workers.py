"""Jobs on local cores."""

import os
import time

import psutil
import pytest

from groupcast_agents.jobs import run_jobs
from groupcast_env import GroupCastError


def test_a_worker_process_that_dies_gives_a_clear_error_and_the_others_are_ended():
    before = set(psutil.Process().children())
    with pytest.raises(GroupCastError, match=r"worker process died.*exit status 3"):
        list(
            run_jobs(lambda job: job(), [lambda: time.sleep(600), lambda: os._exit(3)], processes=2)
        )
    assert set(psutil.Process().children()) <= before


def test_what_a_job_raises_or_warns_of_reaches_the_caller():
    def job(number):
        import warnings

        warnings.warn("mind the gap", stacklevel=1)
        raise KeyError(number)

    with pytest.warns(UserWarning, match="mind the gap"), pytest.raises(KeyError, match="7"):
        list(run_jobs(job, [7], processes=2))
