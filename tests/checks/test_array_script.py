"""The script of a job array, against the rules in the manual of ``sbatch``."""

import pytest

import npistan
from npistan import NpistanError
from npistan._runner.slurm import array_script
from tests.checks.suites import PLAN, run_suite, tiny_study


@pytest.fixture
def directives(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))

    def written(shards=2, memory=None, options=(), **needs):
        lines = array_script(tmp_path, shards, "10", memory, options, None, **needs).splitlines()
        return [line.removeprefix("#SBATCH ") for line in lines]

    return written


@pytest.mark.parametrize(
    ("memory", "options", "expected"),
    [
        (None, [], "--mem=4G"),
        ("8000", [], "--mem=8000"),
        ("0", [], "--mem=0"),
        ("4GB", [], "--mem=4G"),
        ("4GiB", [], "--mem=4G"),
        ("500mb", [], "--mem=500M"),
        ("1.5G", [], "--mem=1536M"),
        (None, ["mem-per-cpu=2GB"], "--mem-per-cpu=2G"),
        (None, ["--mem=6G"], "--mem=6G"),
    ],
)
def test_memory_is_asked_for_once(directives, memory, options, expected):
    lines = directives(memory=memory, options=options)
    assert [line for line in lines if line.startswith("--mem")] == [expected]


@pytest.mark.parametrize(
    ("memory", "options", "message"),
    [
        ("8", [], "8 MB.*8G"),
        (None, ["mem-per-cpu=2"], "2 MB.*2G"),
        ("4G", ["mem-per-cpu=2G"], "only one of mem and mem-per-cpu"),
        ("lots", [], "Write it as 4G"),
    ],
)
def test_memory_that_slurm_would_refuse_or_misread(directives, memory, options, message):
    with pytest.raises(NpistanError, match=message):
        directives(memory=memory, options=options)


@pytest.mark.parametrize(("limit", "shards"), [(None, 1000), (101, 100), (5001, 1500)])
def test_an_array_is_no_larger_than_the_site_allows(directives, tmp_path, caplog, limit, shards):
    if limit:
        (tmp_path / "scontrol").write_text(f"#!/bin/sh\necho 'MaxArraySize       = {limit}'\n")
        (tmp_path / "scontrol").chmod(0o755)
    lines = directives(shards=1500)
    assert f"--array=1-{shards}" in lines and lines[-1].endswith(f'/{shards}"')
    assert (f"{shards} jobs at most" in caplog.text) == (shards < 1500)


def test_a_requeued_job_keeps_its_log(directives):
    assert "--open-mode=append" in directives()


def test_an_array_has_no_more_tasks_than_the_site_allows(directives, tmp_path):
    said = "MaxArraySize = 100001\nSchedulerParameters = bf_continue,max_array_tasks=300,defer"
    (tmp_path / "scontrol").write_text(f"#!/bin/sh\necho '{said}'\n")
    (tmp_path / "scontrol").chmod(0o755)
    assert "--array=1-300" in directives(shards=1500)


@pytest.mark.parametrize(
    ("option", "expected"),
    [
        ("array=1-50%5", "--array=1-22%5"),
        ("array=%5", "--array=1-22%5"),
        ("job-name=flu", '--job-name="flu"'),
        ("output=mine.txt", '--output="mine.txt"'),
    ],
)
def test_an_option_takes_the_place_of_the_scripts_own(directives, option, expected):
    lines = directives(shards=50, options=[option], fits=22)
    assert [line for line in lines if line.startswith(expected.split("=")[0])] == [expected]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["array=1-60%5"], "does not match the 50 shards"),
        (["array=0-49"], "does not match the 50 shards"),
        (["time=20"], "both 10 and 20"),
        (["qos=a", "qos=b"], "given twice"),
    ],
)
def test_options_that_contradict_are_refused(directives, options, message):
    with pytest.raises(NpistanError, match=message):
        directives(shards=50, options=options)


@pytest.mark.parametrize(("engine", "memory"), [("embedded", "4G"), ("cmdstan", "8G")])
def test_a_job_that_may_compile_has_the_memory_for_it(tmp_path, engine, memory):
    npistan.sensitivity(tiny_study(engine=engine), tmp_path, analyses=["leave-out"], runner=PLAN)
    assert f"--mem={memory}\n" in npistan.sbatch(tmp_path).read_text()


def test_only_a_script_that_is_as_npistan_wrote_it_is_replaced(tmp_path):
    run_suite(tmp_path, PLAN)
    npistan.sbatch(tmp_path, time="10")
    path = npistan.sbatch(tmp_path, time="20")
    written = path.read_text()
    assert written.startswith("#!/bin/bash\n") and "--time=20" in written
    for own in (
        written.replace("exec", "module load python\nexec"),
        written.replace("--time=20", "--time=30"),
        "#!/bin/sh\necho mine\n",
    ):
        path.write_text(own)
        with pytest.raises(NpistanError, match=r"run\.sbatch may hold your own.*rename"):
            npistan.sbatch(tmp_path, time="20")
        assert path.read_text() == own
