"""The result on view, which all of the viewer's open pages share."""

from collections.abc import Sequence

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.results.stored import GROUPS, STORE, group_of, open_result
from tiledunmix.viewer.label_command import label_command
from tiledunmix.viewer.layers import Layers
from tiledunmix.viewer.maps import Maps
from tiledunmix.viewer.naming import Naming
from tiledunmix.viewer.pixel import Spectra


class Subject:
    def __init__(self, directory: storage.Location, inputs: Sequence[str] = ()) -> None:
        self.result = result = open_result(directory)
        self._store, self._inputs = result.encoding["source"], inputs
        folder = storage.redact(self._store.removesuffix(f"/{STORE}"))
        if "sample" in result.rmse.coords:
            raise InputError(
                f"{storage.redact(directory)} is the result of a table of spectra, so it has no map to view. "
                f"Open {folder}/report.html, or read the fractions in {folder}/abundance.csv."
            )
        # Otherwise every click would open them again.
        result.encoding["groups"] = {name: group_of(result, name) for name in GROUPS}
        result.spectra.load()
        self.title = folder.rpartition("/")[2]
        self.maps = Maps(result)
        self.layers = Layers(self.maps)
        self.spectra = Spectra(result, inputs)
        # Kept here, so that the names outlast a reload or a broken tunnel.
        self.naming = Naming.of(result)

    def command(self, naming: Naming) -> str | None:
        return label_command(naming, self._store, self._inputs)
