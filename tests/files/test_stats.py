import collections
import contextlib
import csv
import resource
import subprocess
import sys

import pytest

from bpsf_gpu.files.rows import Row, read_totals
from bpsf_gpu.files.stats import StatsFile

ID = "ab" * 32
ROW = Row(100, 3, 0, 1.5, "bpsf", ID, {"p": 0.1, "note": 'a "b", c'}, collections.Counter(unconverged=2))


def append(path):
    with contextlib.closing(StatsFile(path)) as store:
        saved = store.claim(ID)
        store.append(ROW)
        return saved.shots if saved else 0


def test_a_file_cut_at_any_byte_resumes_without_loss_or_repeat(tmp_path):
    sinter = pytest.importorskip("sinter")
    path = tmp_path / "stats.csv"
    assert [append(path), append(path)] == [0, 100]
    whole = path.read_bytes()
    for size in range(len(whole) + 1):
        path.write_bytes(whole[:size])
        saved = append(path)
        # A row that lacks only its newline, or its optional last field, may count.
        finished = max(whole[:size].count(b"\n") - 1, 0)
        assert saved == 100 * finished or (saved == 100 * (finished + 1) and b'0.1}",' in whole[:size].split(b"\n")[-1])
        (stats,) = sinter.read_stats_from_csv_files(path)
        assert (stats.shots, stats.json_metadata) == (saved + 100, ROW.metadata)


def test_a_full_disk_leaves_the_file_whole(tmp_path):
    path = tmp_path / "stats.csv"
    append(path)
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) + 20, limits[1]))
    try:
        with pytest.raises(OSError, match="intact"):
            append(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "text", ["H 0\nM 0", "shots,errors,discards,seconds,decoder,strong_id,json_metadata,custom_counts\n1,2\n"]
)
def test_another_kind_of_file_is_refused_and_left_alone(tmp_path, text):
    (path := tmp_path / "other").write_text(text)
    with pytest.raises(ValueError, match="sinter"):
        append(path)
    assert path.read_text() == text


def test_two_processes_cannot_save_the_same_task(tmp_path):
    def opens(strong_id):
        script = (
            f"from bpsf_gpu.files.stats import StatsFile; StatsFile({str(tmp_path / 's.csv')!r}).claim({strong_id!r})"
        )
        return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr

    with contextlib.closing(StatsFile(tmp_path / "s.csv")) as store:
        store.claim(ID)
        assert "Another process" in opens(ID)
        assert opens("cd" * 32) == ""


def test_a_csv_saved_by_a_spreadsheet_is_read(tmp_path):
    append(path := tmp_path / "stats.csv")
    path.write_text(path.read_text().replace("\n", "\r\n\r\n"), encoding="utf-16")
    assert read_totals(path) == {ID: ROW}


COLUMNS = ["shots", "errors", "discards", "seconds", "decoder", "strong_id", "json_metadata", "custom_counts"]
CELLS = dict(zip(COLUMNS, [256, 3, 0, 1.5, "bpsf", ID, '{"by":"Zoë"}', ""], strict=True)) | {"": 0, "note": "mine"}


@pytest.mark.parametrize(
    ("columns", "delimiter", "encoding", "changes"),
    [
        (COLUMNS[:-1], ",", "utf-8", {}),
        (["", *COLUMNS], ",", "utf-8", {}),
        ([*COLUMNS[::-1], "note"], ",", "utf-8", {}),
        (COLUMNS, ";", "cp1252", {"shots": "256,0", "seconds": "1,5"}),
        (COLUMNS, "\t", "utf-16", {"shots": "256.0"}),
        (COLUMNS, ",", "utf-8-sig", {"shots": "2.56E+02"}),
    ],
)
def test_any_layout_is_read_and_is_kept_by_appending(tmp_path, columns, delimiter, encoding, changes):
    with (path := tmp_path / "stats.csv").open("w", encoding=encoding, newline="") as stream:
        cells = [(CELLS | changes)[name] for name in columns]
        csv.writer(stream, delimiter=delimiter).writerows([columns, cells, [""] * len(columns)])
    before, (row,) = path.read_bytes(), read_totals(path).values()
    assert (row.shots, row.errors, row.seconds, row.metadata) == (256, 3, 1.5, {"by": "Zoë"})
    assert [append(path), append(path)] == [256, 356] and path.read_bytes().startswith(before)
    with path.open(encoding=encoding, newline="") as stream:
        *_, last = csv.DictReader(stream, delimiter=delimiter)
    assert (last["shots"], last["strong_id"], last.get("", "2")) == ("100", ID, "2") and None not in last


@pytest.mark.parametrize(
    ("shots", "message"),
    [("1.000", "could be 1 or 1000"), ("2.5", "not a whole"), ("#REF!", "not a number"), ("1", "do not fit")],
)
def test_a_doubtful_count_is_refused_even_on_an_unfinished_last_line(tmp_path, shots, message):
    (path := tmp_path / "stats.csv").write_text(text := f"{','.join(COLUMNS)}\n{shots},3,0,1,bpsf,{ID},null,")
    with pytest.raises(ValueError, match=f"line 2 .*{message}"):
        append(path)
    assert path.read_text() == text
