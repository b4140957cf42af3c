import pytest

import survneighbors as sn


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return sn.read_table(tmp_path / "table.csv", **options)

    return read
