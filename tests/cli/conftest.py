from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from mictime.cli import main
from mictime.simulate import Recorders, RoomConfig, Sounds, simulate

ROOM = RoomConfig(
    seed=3,
    rt60_s=0,
    recorders=Recorders(count=8, channels=(2, 1, 1, 1), rate_hz=16_000, start_spread_s=0.5),
    sounds=Sounds(count=22, duration_s=0.1, band_hz=(500, 7000), gap_s=(0.2, 0.5)),  # fewer take longer
)


@pytest.fixture
def cli():
    def cli(*arguments, status=0):
        outcome = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        return outcome

    return cli


@pytest.fixture(scope="session")
def room(tmp_path_factory):
    """A small simulated session: ten microphones on eight recorders."""
    folder = tmp_path_factory.mktemp("room")
    truth = simulate(ROOM, folder)
    return SimpleNamespace(mics=folder / "mics", chirp=folder / "reference.wav", truth=truth)
