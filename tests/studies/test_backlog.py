from hypothesis import given
from hypothesis import strategies as st

from stromata.studies.workers.backlog import Backlog
from stromata.studies.workers.jobs import Job


def backlog_of(seeds):
    backlog = Backlog()
    for number, seed in enumerate(seeds):
        backlog.add(Job(number, None, None, {} if seed is None else {"run.seed": seed}))
    return backlog


def test_workers_share_a_seed_only_when_no_other_is_left():
    backlog = backlog_of([1, 1, 2, 2, 3, 3])
    assert [backlog.take(worker).settings["run.seed"] for worker in "ababab"] == [1, 2, 1, 2, 3, 3]


@given(st.lists(st.tuples(st.sampled_from([None, 0, 1, 2]), st.sampled_from("abc"))))
def test_every_job_is_dealt_once(turns):
    backlog = backlog_of([seed for seed, _ in turns])
    assert sorted(backlog.take(worker).number for _, worker in turns) == list(range(len(turns)))
