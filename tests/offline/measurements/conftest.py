import pytest

from hedgebid_marketplace.offline.measurements import MeasurementError, read_measurements


@pytest.fixture
def write(tmp_path):
    def write(content, name="runs.txt"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, **options: read_measurements([write(content)], **options)


@pytest.fixture
def runs(read):
    """Each provider's (seconds, outcome) pairs."""

    def runs(content, **options):
        return {
            name: [
                (round(float(seconds), 9), "ok" if ok else "failed" if failed else "timeout")
                for seconds, ok, failed in zip(each.seconds, each.ok, each.failed, strict=True)
            ]
            for name, each in read(content, **options).providers.items()
        }

    return runs


@pytest.fixture
def refusal(read):
    def refusal(content, **options):
        with pytest.raises(MeasurementError) as caught:
            read(content, **options)
        return str(caught.value)

    return refusal
