import shutil

import numpy as np

from tests.runs import run
from tests.workspace.format_1.make import ARCHIVE, OPTIONS, move_input, scene_in
from tiledunmix import open_result


def test_a_checkpoint_of_format_1_resumes(two_workers, tmp_path):
    shutil.unpack_archive(ARCHIVE, tmp_path)
    move_input(tmp_path / "out", scene_in(tmp_path))
    notices = run(scene_in(tmp_path), tmp_path / "out", two_workers, **OPTIONS)
    assert "from sweep 40 of 70" in notices and "damaged" not in notices
    result, then = open_result(tmp_path / "out"), np.load(tmp_path / "values.npz")
    np.testing.assert_array_equal(np.isnan(result.abundance), np.isnan(then["abundance"]))
    # Another processor or release draws the last 30 sweeps differently, so only the posterior must agree.
    deviation = np.sqrt(np.nanmean(then["abundance_sd"] ** 2))
    for name in ("abundance", "abundance_sd"):
        assert np.sqrt(np.nanmean((result[name].values - then[name]) ** 2)) < deviation
