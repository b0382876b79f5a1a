from worker.processes.pulse import PoolProgress


def test_a_pool_stands_still_only_while_tasks_wait_and_none_ends():
    pool = PoolProgress()
    assert pool.still_for({"a"}, running={"a"}, now=100) == 0
    assert pool.still_for({"a"}, running={"a"}, now=200) == 0
    assert pool.still_for({"a", "b"}, running={"a"}, now=230) == 30
    assert pool.still_for({"a", "b", "c"}, running={"a"}, now=270) == 70
    assert pool.still_for({"b", "c"}, running={"b"}, now=280) == 0
