import warnings

import pytest

from netrecon import InputError
from netrecon.parallel.cluster import Cluster, cluster


@pytest.fixture
def local():
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, scheduler_kwargs={"dashboard": False}, **loopback
    ) as started:
        yield started


def test_a_large_run_is_sent_without_a_warning(local):
    local.scale(1)
    with cluster(local.scheduler_address) as workers, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", UserWarning)
        assert list(workers.map(len, [bytes(20_000_000)])) == [20_000_000]
    assert [str(each.message) for each in said if each.category is UserWarning] == []


def test_a_restart_is_not_a_lost_scheduler(local, monkeypatch):
    wait = Cluster._some_of

    def restart_and_wait(self, futures):
        with local.get_client() as other:
            other.restart(wait_for_workers=False)
        return wait(self, futures)

    monkeypatch.setattr(Cluster, "_some_of", restart_and_wait)
    with cluster(local.scheduler_address) as workers, pytest.raises(InputError, match=r"was restarted.* again"):
        list(workers.map(abs, [-1, -2]))

    monkeypatch.undo()
    local.scale(1)
    with cluster(local.scheduler_address) as workers:
        assert list(workers.map(abs, [-1, -2])) == [1, 2]
