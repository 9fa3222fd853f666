"""Run by a release, beside the inputs that requests.json lists: keeps how it reads each."""

import json
import pickle
from contextlib import suppress
from pathlib import Path


def main():
    from tiledunmix import InputError
    from tiledunmix.grid import Window
    from tiledunmix.readers import ReadOptions, open_scene
    from tiledunmix.readers.library import read_library

    requests, found = json.loads(Path("requests.json").read_text()), {}
    for kind, (inputs, options) in requests["scenes"].items():
        with suppress(InputError):
            scene = open_scene(inputs, ReadOptions(**options))
            values = scene.read(Window(0, 0, *scene.shape))
            found[kind] = scene.fingerprint(), json.loads(json.dumps(scene.describe())), scene.bands, values
    for kind, select in requests["libraries"].items():
        with suppress(InputError):
            library = read_library(kind, select)
            found[kind] = digest_of(library), library.names
    Path("readings.pickle").write_bytes(pickle.dumps(found))


def digest_of(library):
    if hasattr(library, "digest"):
        return library.digest()
    from tiledunmix.libraries import _digest

    return _digest(library)


if __name__ == "__main__":
    main()
