import numpy as np
import pytest

from tiledunmix import RunError
from tiledunmix.grid import Window
from tiledunmix.results.writers.target import MapArrays, ResultTarget

SOUND = {"abundance": 0.5, "abundance_sd": 0.1, "abundance_lower": 0.3, "abundance_upper": 0.7}


@pytest.mark.parametrize(
    ("name", "value", "fault"),
    [
        ("abundance", 0.6, "not fractions"),
        ("abundance", np.nan, "not fractions"),
        ("abundance_sd", 0.51, "a deviation outside"),
        ("abundance_sd", np.nan, "a deviation outside"),
        ("abundance_lower", 0.8, "reversed"),
        ("abundance_lower", -0.1, "outside 0 to 1"),
    ],
)
def test_an_impossible_map_is_refused_with_its_pixel_and_not_written(tmp_path, name, value, fault):
    arrays = MapArrays(str(tmp_path), (4, 4), (2, 2), dict.fromkeys(SOUND, (2,)))
    target, valid = ResultTarget(str(tmp_path), arrays, arrays, []), np.array([[False, True], [True, True]])
    maps = {each: np.full((2, 3), usual, np.float32) for each, usual in SOUND.items()}
    maps[name][1, 1] = value
    with pytest.raises(RunError, match=f"row 3, column 2 .*{fault}"):
        target.write_tile(Window(2, 2, 2, 2), valid, maps)
    assert not list(tmp_path.iterdir())
