import pytest

import hawkes_dist as hd


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "e.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return hd.read_events(tmp_path / "e.csv", **options)

    return read
