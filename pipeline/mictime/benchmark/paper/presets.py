"""How large each experiment is. A pair is (scenes, starts on each)."""

from dataclasses import dataclass

TALL, WIDE, SQUARE = (15, 8), (8, 15), (10, 10)
SHAPES = (TALL, WIDE, SQUARE)  # the paper's three cases
LARGEST = (15, 15)  # the corner of its maps
CONVERGENCE_SHAPES = (
    (6, 15),
    (7, 15),
    (15, 6),
    (15, 7),
    (8, 8),
    (13, 12),
)  # one for each gain that it claims
HOPELESS_NOISE_S = 1e-3  # ten times the error that counts as success


@dataclass(frozen=True)
class Preset:
    """The sizes of one run. An iteration limit of None is the paper's."""

    one_start_scenes: int
    reading_scenes: int
    dense_scenes: int
    convergence: tuple[int, int]
    sides: tuple[int, ...]
    grid: tuple[int, int]
    grid_ono: tuple[int, int]
    grid_ono_iterations: int | None
    exponents: tuple[int, ...]
    joint_exponents: tuple[int, ...]
    sweep: tuple[int, int]
    joint_sweep: tuple[int, int]
    timing_rounds: int
    ono_shapes: tuple[tuple[int, int], ...]
    ono: tuple[int, int]
    ono_iterations: int | None
    noise: tuple[int, int]
    measured: tuple[int, int]  # draws of the added noise, and starts on each
    share_scenes: int
    auto_scenes: int
    hopeless_scenes: int

    def for_auto(self, mics: int, sounds: int, noise_s: float = 0.0) -> int:
        """Scenes for `auto`: fewer where no method can succeed, since there it searches for seconds."""
        determined = mics * sounds > 4 * (mics + sounds) - 7
        return self.auto_scenes if determined and noise_s < HOPELESS_NOISE_S else self.hopeless_scenes


PRESETS = {
    "quick": Preset(
        one_start_scenes=500,
        reading_scenes=256,
        dense_scenes=40,
        convergence=(4, 100),
        sides=(5, 6, 7, 8, 10, 12, 15),
        grid=(8, 4),
        grid_ono=(8, 1),
        grid_ono_iterations=2_000,
        exponents=(1, 3, 5, 7, 9, 11, 13, 15),
        joint_exponents=(1, 4, 7, 10, 13),
        sweep=(120, 1),
        joint_sweep=(30, 1),
        timing_rounds=5,
        ono_shapes=SHAPES,
        ono=(30, 1),
        ono_iterations=40_000,
        noise=(40, 1),
        measured=(1, 20),
        share_scenes=24,
        auto_scenes=8,
        hopeless_scenes=1,
    ),
    # About 23 core-minutes. A rate needs many scenes and only one start on each, so it is known better than
    # from the paper's ten scenes; the maps are coarser than the paper's, since its claims name few cells.
    "full": Preset(
        one_start_scenes=1_500,
        reading_scenes=800,
        dense_scenes=100,
        convergence=(50, 100),
        sides=(5, 6, 7, 8, 10, 12, 15),
        grid=(100, 1),
        grid_ono=(8, 1),
        grid_ono_iterations=2_000,
        exponents=(1, 3, 5, 7, 9, 11, 13, 15),
        joint_exponents=(1, 4, 7, 10, 13),
        sweep=(400, 1),
        joint_sweep=(120, 1),
        timing_rounds=5,
        ono_shapes=SHAPES,
        ono=(30, 1),
        ono_iterations=None,
        noise=(200, 1),
        measured=(1, 100),
        share_scenes=48,
        auto_scenes=10,
        hopeless_scenes=1,
    ),
}
