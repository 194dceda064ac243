"""Folders in an object store, here a mock of S3 on this computer."""

import boto3
import polars as pl
import pytest
from moto.server import ThreadedMotoServer
from polars.testing import assert_frame_equal

import simperf_polars as sp


@pytest.fixture
def upload(monkeypatch, tmp_path):
    """Copies the test's folder to a bucket, and gives its URL and the options that reach it."""
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test"}

    def upload():
        s3 = boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1", **keys)
        s3.create_bucket(Bucket="urls")
        for path in (path for path in tmp_path.rglob("*") if path.is_file()):
            key = f"{tmp_path.name}/{path.relative_to(tmp_path).as_posix()}"
            s3.put_object(Bucket="urls", Key=key, Body=path.read_bytes())
        options = {**keys, "aws_endpoint_url": endpoint, "aws_region": "us-east-1", "aws_allow_http": "true"}
        return f"s3://urls/{tmp_path.name}", options

    yield upload
    server.stop()


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_keys_in_the_folders_of_a_bucket(suffix, upload, tmp_path):
    for n, theta in ((5, 1 / 3), (9.5, 1)):
        (folder := tmp_path / f"n={n}" / f"theta={theta:.1f}").mkdir(parents=True)
        rows = pl.DataFrame({"theta": theta, "est": [theta, theta + 1]})
        getattr(rows, f"write_{suffix}")(folder / f"r.{suffix}")
    url, options = upload()
    for source in (url, f"{url}/", f"{url}/**/*.{suffix}"):
        summary = sp.summarize(source, estimate="est", true="theta", by="n", measures="bias", storage_options=options)
        assert summary.frame.select("n", "value").rows() == [(5, pytest.approx(0.5)), (9.5, 0.5)]
    with pytest.raises(sp.SimperfError, match="absent"):
        sp.read(f"{url}/absent", storage_options=options)


def test_a_study_folder_opens_by_url(upload, tmp_path):
    for reps in (3, 5):
        rows = sp.simulate(
            lambda rng, n: n * rng.random(), lambda x: {"est": x}, {"n": [2, 1]}, reps=reps, out=tmp_path, seed=1
        )
    sp.summarize(tmp_path, estimate="est", by="n").write(tmp_path / "summary.parquet")
    url, options = upload()
    for source in (url, f"{url}/*.parquet"):
        assert_frame_equal(sp.read(source, storage_options=options), rows.lazy(), check_row_order=False)
    with pytest.warns(sp.SimperfWarning, match="'n'"):
        sp.summarize(url, estimate="est", storage_options=options)


def test_a_cut_last_number_in_a_bucket(upload, tmp_path):
    (tmp_path / "job1.csv").write_text("rep,est\n1,0.512\n2,0.634\n")
    (tmp_path / "job2.csv").write_text("rep,est\n3,0.512\n4,0.6")
    url, options = upload()
    with pytest.warns(sp.SimperfWarning, match="job2.csv looks cut off"):
        sp.read(url, storage_options=options)


def test_a_delta_table_in_a_bucket_is_refused_by_name(upload, tmp_path):
    pl.DataFrame({"est": [1.0]}).write_parquet(tmp_path / "part-0.parquet")
    (tmp_path / "_delta_log").mkdir()
    (tmp_path / "_delta_log" / "0.json").write_text("{}")
    url, options = upload()
    with pytest.raises(sp.SimperfError, match="in the Delta format"):
        sp.read(url, storage_options=options)


def test_a_bucket_with_two_formats(upload, tmp_path):
    (tmp_path / "job1.csv").write_text("est\n1\n3\n")
    sp.summarize(tmp_path, estimate="est", measures="mean").write(tmp_path / "summary.parquet")
    url, options = upload()
    with pytest.warns(sp.SimperfWarning, match="'summary.parquet' .a summary that simperf wrote"):
        assert sp.summarize(url, estimate="est", measures="mean", storage_options=options).frame["value"].item() == 2
    pl.DataFrame({"est": [5.0]}).write_parquet(tmp_path / "all.parquet")
    upload()
    with pytest.warns(sp.SimperfWarning, match="'job1.csv' .in another format"):
        assert sp.summarize(url, estimate="est", measures="mean", storage_options=options).frame["value"].item() == 5


def test_the_other_formats_in_a_bucket_are_named(upload, tmp_path):
    pl.DataFrame({"est": [5.0]}).write_parquet(tmp_path / "job1.parquet")
    for name in ("job2.jsonl", "job3.rds", "run.R", "_job4.jsonl"):
        (tmp_path / name).write_text('{"est": 1}')
    url, options = upload()
    with pytest.warns(sp.SimperfWarning, match=r"passed over: 'job2.jsonl', 'job3.rds'\. "):
        sp.read(url, storage_options=options)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [("job.rds", bytes(100), "not parquet.*Download"), ("job.csv", "m,est\né,1\n".encode("cp1252"), "not UTF-8")],
)
def test_what_a_bucket_cannot_give_is_refused_with_its_cause(name, content, cause, upload, tmp_path):
    (tmp_path / name).write_bytes(content)
    url, options = upload()
    with pytest.raises(sp.SimperfError, match=cause):
        sp.read(url, storage_options=options)
