import json
import re
import shlex

import pytest
import soundfile
from click.testing import CliRunner

from mictime.cli import main


def mictime(*words):
    return CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    return folder, mictime("demo", "-o", folder)


def test_demo_prints_found_against_true_times(demo):
    folder, run = demo
    assert run.exit_code == 0
    assert "Verdict: solved" in run.stdout
    rows = re.findall(r"^mic\d+ +(\S+) +(\S+)", run.stdout, re.MULTILINE)
    mics = json.loads((folder / "truth.json").read_text())["microphones"]
    for (found, true), mic in zip(rows, mics, strict=True):
        assert float(true) == pytest.approx(mic["start_s"], abs=1e-7)
        assert float(found) == pytest.approx(mic["start_s"], abs=5e-6)
    assert (folder / "report.html").is_file()


def test_evaluate_prints_json(demo):
    folder, _ = demo
    errors = json.loads(mictime("evaluate", folder, folder / "truth.json", "--json").stdout)
    assert 0 < errors["start_error_s"] < 3e-6
    assert 0 < errors["emission_error_s"] < 5e-6
    assert 0 < errors["mic_position_error_m"] < 1e-3
    assert errors["er_s"] < 1e-5
    assert errors["missing_microphones"] == errors["missing_sounds"] == errors["extra_sounds"] == 0


def test_evaluate_refuses_swapped_arguments(demo):
    folder, _ = demo
    run = mictime("evaluate", folder / "truth.json", folder / "result.json")
    assert run.exit_code == 2
    assert "truth.json: not a mictime result" in run.stderr


def test_the_commands_that_simulate_suggests_work(tmp_path):
    (tmp_path / "room.toml").write_text(
        "rt60_s = 0\nspeed_of_sound = 330\none_file = true\n"
        "[recorders]\ncount = 10\nrate_hz = 16000\n[sounds]\ncount = 20\ngap_s = [0.2, 0.6]\n"
    )
    simulated = mictime("simulate", tmp_path / "room.toml", "--seed", 4, "-o", tmp_path / "my room")
    run, evaluate = (shlex.split(line)[1:] for line in simulated.stdout.splitlines()[1:])
    assert mictime(*run, "--no-report").exit_code == 0
    assert json.loads(mictime(*evaluate, "--json").stdout)["mic_position_error_m"] < 1e-3
    assert json.loads((tmp_path / "my room/truth.json").read_text())["config"]["seed"] == 4


def test_simulate_names_a_misspelt_key(tmp_path):
    (tmp_path / "room.toml").write_text("[sounds]\ncuont = 3\n")
    run = mictime("simulate", tmp_path / "room.toml", "-o", tmp_path / "out")
    assert run.exit_code == 2
    assert "'sounds.cuont'; did you mean 'count'?" in run.stderr
    assert not (tmp_path / "out").exists()


def test_chirp_takes_its_options(tmp_path):
    run = mictime("chirp", "--count", 3, "--duration", 0.1, "--gap", 1, "--json", "-o", tmp_path)
    written = json.loads(run.stdout)
    assert len(written["begins_s"]) == 3
    assert soundfile.info(written["reference"]).duration == pytest.approx(0.1)
    assert soundfile.info(written["play"]).duration < 8
