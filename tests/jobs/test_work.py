"""A folder of jobs, with work that has nothing to do with a study."""

import threading

import pytest

from jsvar import InputError
from jsvar.engine.devices import Devices
from jsvar.jobs.folder import Folder
from jsvar.jobs.work import Job, work
from jsvar.support.events import Progress


def worked(path, do, names="abc", stop=None):
    """The jobs that were begun, in order; the records; and the events."""
    folder, begun, events = Folder(path, "sums", ["total.csv"]), [], []
    jobs, stop = {n: Job({"letter": n}, n) for n in names}, stop or threading.Event()

    def prepare(devices):
        return lambda name, stop: begun.append(name) or do(name)

    work(folder, jobs, prepare, lambda: None, events.append, stop, Devices())
    return "".join(begun), {name: folder.record(name) for name in names}, events


def done(name):
    return {"status": "done", "code": ord(name)}


def test_each_job_is_done_once_and_progress_is_reported(tmp_path):
    begun, records, events = worked(tmp_path, done)
    assert begun == "abc" and events == [Progress(count, 3, "rows") for count in range(4)]
    assert records["b"] == {"format_version": 1, "letter": "b", "status": "done", "code": 98}
    assert worked(tmp_path, done, "abcd")[0] == "d"


def test_a_failure_is_recorded_and_tried_again_after_the_new_jobs(tmp_path):
    _, records, _ = worked(tmp_path, lambda name: done(name) if name != "a" else 1 / 0)
    assert records["a"]["status"] == "failed" and "ZeroDivisionError" in records["a"]["message"]
    assert worked(tmp_path, done, "abcd")[0] == "da"


def test_a_job_in_another_process_s_hands_is_left_to_it(tmp_path):
    with Folder(tmp_path, "sums").claim("b") as mine:
        assert mine and worked(tmp_path, done)[0] == "ac"


def test_an_interrupted_job_stays_pending(tmp_path):
    stop = threading.Event()
    begun, records, _ = worked(tmp_path, lambda name: stop.set(), stop=stop)
    assert begun == "a" and records["a"]["status"] == "pending" and records["b"] is None


def test_a_product_without_a_header_is_not_overwritten(tmp_path):
    (tmp_path / "total.csv").write_text("mine")
    with pytest.raises(InputError, match="total.csv belongs to no sums here"):
        Folder(tmp_path, "sums", ["total.csv"]).header({})
