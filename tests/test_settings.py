import inspect
import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from tiledunmix import unmix
from tiledunmix.errors import InputError
from tiledunmix.readers import ReadOptions
from tiledunmix.settings import Settings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_endmembers": 17}, "--endmembers takes a whole number from 2 to 16, or auto, not 17"),
        ({"n_endmembers": 1}, "from 2 to 16"),
        ({"n_endmembers": 3.5}, "whole number"),
        ({"seed": -1}, "--seed"),
        ({"chains": True}, "--chains"),
        ({"sweeps": 0}, "--sweeps"),
        ({"tile_size": "big"}, "--tile-size"),
        ({"workers": 0}, "--workers"),
        ({"model": "linear"}, "one of auto, paper, scaled"),
        ({"memory_limit": "lots"}, "such as 2GB"),
        ({"memory_limit": 2}, "at least 400MB"),
        ({"checkpoint_seconds": float("nan")}, "--checkpoint-seconds"),
        ({"library": np.ones((2, 3, 4))}, "--library takes a file's path"),
        ({"library": "a.csv", "library_sd": 0}, "--library-sd"),
        ({"library": "a.csv", "select": [1]}, "names of spectra"),
        ({"select": "grass"}, "--select applies to the spectra of a library"),
        ({"fix_endmembers": True}, "Give one with --library"),
        ({"library": "a.csv", "fix_endmembers": True, "library_sd": 0.1}, "allows no deviation"),
        ({"scheduler": "a", "scheduler_file": "b"}, "Give one of them"),
        ({"scheduler": "a", "memory_limit": "1GB"}, "--memory-limit sets up the embedded cluster"),
        ({"sweep": 3}, "no option sweep. Did you mean sweeps"),
    ],
)
def test_faults_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Settings.from_options(**options)


def test_python_values_become_plain_ones():
    settings = Settings.from_options(
        n_endmembers="auto",
        seed=np.int64(3),
        library=Path("a.csv"),
        select="grass",
        memory_limit="1GB",
        scale="10",
    )
    recorded = json.loads(json.dumps(settings.to_json()))
    expected = {"n_endmembers": None, "seed": 3, "select": ["grass"], "memory_limit": 10**9, "scale": 10}
    assert expected.items() <= recorded.items()


def test_where_a_run_is_carried_out_does_not_decide_its_result():
    elsewhere = Settings.from_options(
        workers=3, memory_limit="1GB", checkpoint_seconds=5, overwrite=True, seed=0
    )
    assert elsewhere.deciding() == Settings().deciding()
    assert Settings.from_options(burn_in=0).deciding()["--burn-in"] == 0


def test_credentials_are_not_recorded():
    settings = Settings.from_options(library="s3://key:secret@bucket/a.csv?token=secret")
    assert settings.to_json()["library"] == "s3://bucket/a.csv"


def test_unmix_takes_every_option():
    names = {each.name for each in (*fields(Settings), *fields(ReadOptions))} - {"reading"}
    assert set(inspect.signature(unmix).parameters) == names | {"cube", "output", "client", "quiet"}
