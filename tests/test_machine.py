from unittest.mock import Mock

import pytest

from hawkes_dist import machine


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 64),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "10000 100000"}, 1),
        ({"cpu.max": "9900000 100000"}, 64),
        ({"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}, 4),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_cores_follow_a_containers_quota(files, cores, monkeypatch):
    def read_text(path):
        if (name := str(path).removeprefix("/sys/fs/cgroup/")) not in files:
            raise FileNotFoundError
        return files[name] + "\n"

    with monkeypatch.context() as patch:
        patch.setattr("os.sched_getaffinity", lambda _: set(range(64)), raising=False)
        patch.setattr("pathlib.Path.read_text", read_text)
        found = machine.core_count()
    assert found == cores


def test_memory_is_looked_up_once_and_room_is_a_class(monkeypatch):
    first = machine.memory()
    monkeypatch.setattr("psutil.virtual_memory", Mock(side_effect=AssertionError))
    assert machine.memory() == first and isinstance(machine.Room(1, None), machine.Room)
