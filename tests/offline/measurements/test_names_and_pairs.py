import contextlib
import re

from hypothesis import given
from hypothesis import strategies as st

from hedgebid_broker.protocol.topics import ID_PATTERN
from hedgebid_marketplace.offline.measurements import MeasurementError, read_measurements
from hedgebid_marketplace.offline.measurements.names import provider_ids


@given(st.lists(st.text(min_size=1) | st.text("a_ /", min_size=1, max_size=80), unique=True))
def test_ids_are_valid_distinct_and_independent_of_order(labels):
    ids = provider_ids(labels)
    assert len(set(ids)) == len(labels)
    assert provider_ids(labels[::-1]) == ids[::-1]
    for label, name in zip(labels, ids, strict=True):
        assert re.fullmatch(ID_PATTERN, name)
        assert name == label or not re.fullmatch(ID_PATTERN, label)


def test_a_mapped_name_is_shown_and_never_takes_over_a_valid_one(read):
    found = read("provider,duration_s\nCafé Nord,1\na.b,2\na_b,3\n")
    assert found.providers["Cafe_Nord"].label == "Café Nord"
    assert found.providers["a_b"].median_ok == 3
    assert len(found.providers) == 3
    assert "'Café Nord' is not a valid id, and becomes Cafe_Nord." in found.notes


def test_spellings_of_one_name_are_one_provider(read):
    found = read("provider,duration_s\nCAFÉ,1\ncafé,2\ncafe\u0301,3\n")
    assert found.providers["cafe"].samples == 3
    assert "'CAFÉ' counts as 'café'." in found.notes


def test_files_without_a_provider_column_stay_apart(write):
    text = "duration_s\n1\n"
    sizes = [write(text, "acme_7b.csv"), write(text, "acme_70b.csv")]
    folders = [write(text, "eu/runs.csv"), write(text, "us/runs.csv")]
    assert list(read_measurements(sizes).providers) == ["acme_7b", "acme_70b"]
    assert list(read_measurements(folders).providers) == ["eu-runs", "us-runs"]


def test_rows_are_paired_and_ordered_across_files(write):
    first = write("provider,task,duration_s\na,x,1\na,y,2\n", "1.csv")
    second = write("provider,task,duration_ms\nb,y,3\nb,,4\na,z,5\n", "2.csv")
    found = read_measurements([first, second])
    assert found.instances == ("x", "y", "z")
    assert found.providers["a"].instances.tolist() == [0, 1, 2]
    assert found.providers["b"].instances.tolist() == [1, -1]
    assert found.providers["a"].rows.tolist() == [0, 1, 4]
    assert found.providers["a"].seconds.tolist() == [1, 2, 0.005]


def test_ids_that_no_two_providers_share_do_not_pair(read):
    found = read("provider,request_id,duration_s\na,1,1\nb,2,2\n")
    assert found.instances == ()
    assert found.providers["a"].instances is None


PIECES = [*',;"\n\n\n{}[]: .', "provider", "duration_s", "status", "ok", "1", "2,5", "\0", "null"]
STARTS = [
    "",
    "provider,duration_s,status\n",
    '{"duration_s":1}\n',
    '{"results":[{"command":"a","times":[',
    "# TYPE a_seconds histogram\na_seconds_bucket{le=",
    "metric_name,metric_value,name\nhttp_req_duration,",
    "\n@attribute ".join(["", "instance_id", "algorithm", "runtime", "runstatus"]) + "\n@data\n",
]


@given(st.sampled_from(STARTS), st.lists(st.sampled_from(PIECES), max_size=20))
def test_any_text_is_read_or_refused(tmp_path_factory, start, pieces):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text(start + "".join(pieces))
    with contextlib.suppress(MeasurementError):
        assert all(each.seconds.min() >= 0 for each in read_measurements(path).providers.values())
