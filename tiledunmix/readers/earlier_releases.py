"""Reading as the releases of formats 1 and 2 did, whose runs stored no record of what they decided.

All that those runs need is here, and a new rule of reading needs nothing added. The steps of opening are this
module's own, so a step that `open_scene` gains is never taken. Of what the formats' readers declare, only the
fields, files and bad bands that those releases knew are kept. And where a reader may since have found a
scale, nodata, wavelengths or a place, it is tried with and without: the run's identity has digests of what
was read, and so tells which it was. They do not tell one list of gains or offsets from another, so what a
file itself declares band by band must be read as it always was.
"""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from affine import Affine

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.grid import Grid
from tiledunmix.readers import files, opening
from tiledunmix.readers.formats import HDF5, Request
from tiledunmix.readers.formats.containers import hdf5, matlab, matlab_file
from tiledunmix.readers.formats.containers.labelled import open_labelled
from tiledunmix.readers.formats.products import dlr, hdf_eos, prisma
from tiledunmix.readers.formats.products.stacked import FlaggedPixels
from tiledunmix.readers.formats.rasters import envi
from tiledunmix.readers.formats.rasters.gdal import GdalPixels
from tiledunmix.readers.given import Named
from tiledunmix.readers.layout import masks as mask_rules
from tiledunmix.readers.layout.mosaic import lay_out
from tiledunmix.readers.layout.stacks import stack_bands
from tiledunmix.readers.library.formats import TABLES, Reader
from tiledunmix.readers.library.labelled import digest_of_members, titles_of
from tiledunmix.readers.library.labels import choose_labels, faults_of
from tiledunmix.readers.library.reading import read_all, selected
from tiledunmix.readers.library.spectra import Library, Spectra, distinct
from tiledunmix.readers.scene import Scene, versions_of
from tiledunmix.readers.source import Source
from tiledunmix.readers.values.bands import BandChoice
from tiledunmix.readers.values.probe import Probe
from tiledunmix.readers.values.screening import LARGEST_VALUE

T = TypeVar("T")
Identity = Mapping[str, Any]

_SOURCE_FIELDS = """name format pixels grid files variable swath wavelength fwhm band_numbers band_names
    bad_bands nodata valid_range fill_factors padding gain offset radiance notes warnings"""
_DECODER_FIELDS = "runs nodata padding positive_fill gain offset fill_spectra floor"
_COMPANION = re.compile(r"(\.hdr|-metadata\.xml)$", re.IGNORECASE)
_FLAGGED_FORMAT = "Tanager HDF5"
_EXCLUDED = "in a range of --exclude"
_FIRST_REASONS = (
    *("alpha", "flagged in bbl", "flagged in good_wavelengths", "absent from the product", _EXCLUDED),
    *("in NEON's water-vapour windows", "without data", "often without data", "constant"),
)
_SECOND_REASONS = (*_FIRST_REASONS, "only noise in the water-vapour windows")
_STACK = re.compile(r"(.*) and ([\d,]+) more", re.DOTALL)
# Among more values than this, only all and none are tried.
_MOST_COMBINED = 3


def _is_first(identity: Identity) -> bool:
    return "reading_rules" not in identity


def scene_of_run(identity: Identity, named: Named) -> Scene | None:
    """None if these are not the run's files, or not as they were."""
    return _scene(identity, named, None, None)


def scene_of_result(attributes: Mapping[str, Any], bands: np.ndarray, named: Named) -> Scene | None:
    """From files that may have moved, and perhaps without the masks. The caller checks the values."""
    said = attributes["reading"]
    # A cube from `open_cube` had options of its own, which only the description tells.
    variables = re.findall(r"The cube is the variable `([^`]*)`", " ".join(said["decisions"]))
    for variable in dict.fromkeys([named.options.variable, *variables[:1]]):
        options = replace(named.options, window=said["window"], variable=variable)
        with suppress(InputError):
            if scene := _scene(attributes["identity"], named._replace(options=options), said, bands):
                return replace(scene, description=said | {"inputs": scene.description["inputs"]})
    return None


def inputs_of_result(said: Mapping[str, Any]) -> list[str]:
    """Of a stack of bands, only the first file was recorded. The others differ from it in their numbers."""
    inputs = []
    for name in said["inputs"]:
        if not (stack := _STACK.fullmatch(name)) or storage.exists(name):
            inputs.append(name)
            continue
        folder, first = files.split(stack[1])
        count, others = 1 + int(stack[2].replace(",", "")), storage.names_in(folder)
        numbers = list(re.finditer(r"\d+(\.\d+)?", first))
        patterns = [
            rf"{re.escape(first[: at.start()])}[\d.]+{re.escape(first[at.end() :])}" for at in numbers
        ]
        groups = ([other for other in others if re.fullmatch(pattern, other)] for pattern in patterns[::-1])
        inputs += [folder + other for other in next((each for each in groups if len(each) == count), [first])]
    return inputs


def _scene(
    identity: Identity, named: Named, said: Mapping[str, Any] | None, bands: np.ndarray | None
) -> Scene | None:
    first, then = _is_first(identity), identity["scene"]
    opened = opening.open_all(named.inputs, Request(named.options.variable), partial(_open, first))
    masks = opening.open_masks(named.masks, partial(_open_mask, first))
    for changes in _alternatives(opened, said):
        with suppress(InputError):
            # Joining the bands of several files may declare things too.
            sources = stack_bands([_without(source, *changes) for source in opened])
            sources = [_unread(_only(source, _SOURCE_FIELDS), *changes[:2]) for source in sources]
            opening.apply_options(sources, named.options)
            layout = lay_out(sources, masks, named.options.window)
            if said is None and not versions_of(layout.parts).items() <= then.items():
                continue
            choice = _declared_bands(sources, named, first)
            probe = (_FirstProbe if first else _SecondProbe)(layout.parts, choice.kept)
            probe.drop_empty_bands(choice)
            probe.drop_useless_bands(choice, sources[0].wavelength)
            if bands is not None:
                choice.kept = np.isin(sources[0].numbers, bands) & probe.candidates
            if choice.kept.any():
                scene = opening.assemble(named, sources, masks, layout, choice, probe)
                if scene.fingerprint()["reading"] == then["reading"]:
                    return replace(
                        scene, decoders=tuple(_only(one, _DECODER_FIELDS) for one in scene.decoders)
                    )
    return None


def _only(value: T, names: str) -> T:
    """With every field that has been added since at its default."""
    return type(value)(**{name: getattr(value, name) for name in names.split()})


# What the files declare


def _open(first: bool, item: Any, request: Request) -> Source:
    return replace(_open_first(item, request), valid_range=None) if first else _open_second(item, request)


def _open_second(item: Any, request: Request) -> Source:
    source = _only(opening.open_source(item, request), _SOURCE_FIELDS)
    if not source.format.endswith(("VRT", "VRT)")):
        source.files = (*source.files[:1], *filter(_COMPANION.search, source.files[1:]))
    while isinstance(source.pixels, FlaggedPixels) and source.format != _FLAGGED_FORMAT:
        source.pixels = source.pixels.values
    return source


def _open_first(item: Any, request: Request) -> Source:
    """With no error matrix, HDF-EOS grid or `.aux.xml`, and a matrix's pixels in the usual order."""
    if not isinstance(item, str):
        return _open_second(item, request)
    with files.reading(item):
        is_hdf5 = not files.is_directory(item) and re.match(HDF5, files.first_bytes(item), re.DOTALL)
        if is_hdf5 and not matlab_file.is_hdf5(item) and (source := _open_first_hdf5(item, request)):
            return source
        try:
            source = _open_second(item, request)
        except InputError as error:
            if ".aux.xml" not in str(error).lower():
                raise
            if item.lower().endswith(".hdr"):
                return _open_first_envi(envi.binary_of(item), item)
            return _open_first_envi(item, envi.header_beside(item))
        if re.search(r"ENVI B[A-Z]{2}\)?$", source.format):
            return _open_first_envi(*source.files[:2])
        if isinstance(pixels := source.pixels, matlab.MatlabPixels):
            numeric = [each for each in matlab_file.variables_in(item) if each.dtype.kind in "biuf"]
            size = matlab.size_of(next(each for each in numeric if each.path == pixels.path), numeric)
            source.pixels = replace(pixels, order=size.order if size else pixels.order)
        return source


def _open_first_hdf5(location: str, request: Request) -> Source | None:
    with hdf5.opened(location) as file:
        container = hdf5.container_of(file, location)
        if not prisma.is_prisma(container):
            return open_labelled(container, request) if hdf_eos.is_hdf_eos(container) else None
        cubes = [each for each in container.variables if not each.name.endswith("ERR_MATRIX")]
        whole = request.variable is None and not request.mask
        return prisma.open_prisma(replace(container, variables=cubes)) if whole else None


def _open_first_envi(binary: str, header: Any) -> Source:
    source = envi.as_headed(header, binary)
    dlr.add_metadata(source, binary)
    return source


def _open_mask(first: bool, item: Any, request: Request) -> Source:
    """All but zero is masked. The second release spared nodata, NaN and alpha, and some of EMIT's flags."""
    source = _open(first, item, request)
    today = mask_rules.as_mask(replace(source))
    alpha, flags = source.bad_bands.get(mask_rules.ALPHA, np.zeros(1, bool)), np.zeros(1, bool)
    nodata = [float(value) for value in source.nodata if 0 < abs(value) < LARGEST_VALUE]
    source.notes, source.nodata, source.bad_bands, source.nan_masks = [], (), {}, first
    if not first:
        flags = mask_rules.emit_flags(source.band_names)
        source.nodata = (*nodata, *[mask_rules.EMIT_FILL] * bool(flags.any()))
        source.bad_bands = {mask_rules.ALPHA: alpha} if alpha.any() and not alpha.all() else {}
    elif source.format == "EMIT mask":
        flags = mask_rules.obscuring(source.band_names)
    elif isinstance(source.pixels, GdalPixels):
        source.pixels = replace(source.pixels, has_mask=False)
    if flags.any() or first and source.format == "EMIT mask":
        source.bad_bands["not a flag of cloud"] = ~flags
    if not first and (source.nodata, list(source.bad_bands)) == (today.nodata, list(today.bad_bands)):
        source.notes = today.notes
    return source


def _alternatives(sources: Sequence[Source], said: Mapping[str, Any] | None) -> list[tuple[Any, ...]]:
    """Arguments for `_without`, those that differ least from today's reading first."""
    wavelengths = [False, True][: 1 + any(source.wavelength is not None for source in sources)]
    places = ["kept", "none", "corners"][: 1 + 2 * any(source.map_grid.transform for source in sources)]
    scales: list[tuple[Any, Any]] = [(None, None)]
    scales += [(None, 0.0)] if any(np.any(source.offset) for source in sources) else []
    scales += [(1.0, 0.0)] if any(np.any(source.gain != 1) for source in sources) else []
    scales += [(1 / said["scale"], 0.0)] if said and said["scale"] else []
    declared = sorted({value for source in sources for value in source.nodata if abs(value) < LARGEST_VALUE})
    nodata = [(fewer, ()) for fewer in _subsets(declared)]
    nodata += [(declared, tuple(said["nodata"]))] if said and said["nodata"] != declared else []
    choices: list[Sequence[Any]] = [wavelengths, places, list(dict.fromkeys(scales)), nodata]
    picks = sorted(itertools.product(*(range(len(each)) for each in choices)), key=np.count_nonzero)
    return [tuple(each[at] for each, at in zip(choices, pick, strict=True)) for pick in picks]


def _subsets(values: Sequence[T]) -> list[Sequence[T]]:
    sizes = range(len(values) + 1) if len(values) <= _MOST_COMBINED else (0, len(values))
    return [subset for size in sizes for subset in itertools.combinations(values, size)]


def _without(
    source: Source,
    wavelengths: bool,
    place: str,
    scale: tuple[Any, Any],
    nodata: tuple[Sequence[float], tuple[float, ...]],
) -> Source:
    """A copy of a source, without some of what it declares."""
    source = replace(_unread(source, wavelengths, place), warnings=list(source.warnings))
    # Coordinates along the axes were taken for the pixels' centres.
    if place == "corners" and (transform := source.grid.transform) and not source.grid.rotated:
        source.grid = replace(source.grid, transform=transform @ Affine.translation(-0.5, -0.5))
    source.gain, source.offset = (
        now if then is None else then for now, then in zip((source.gain, source.offset), scale, strict=True)
    )
    source.nodata = (*(value for value in source.nodata if value not in nodata[0]), *nodata[1])
    # Those of today's reading would not be true.
    as_today = not wavelengths and place == "kept" and scale == (None, None) and not any(nodata)
    return replace(source, notes=list(source.notes) if as_today else [])


def _unread(source: Source, wavelengths: bool, place: str) -> Source:
    source = replace(source, wavelength=None, fwhm=None) if wavelengths else source
    return replace(source, grid=Grid(*source.grid.shape), swath=None) if place == "none" else source


# What the pixels show


class _Choice(BandChoice):
    reasons: Sequence[str] = ()

    def drop(self, reason: str, flags: np.ndarray) -> None:
        if reason in self.reasons:
            super().drop(reason, flags)


def _declared_bands(sources: Sequence[Source], named: Named, first: bool) -> BandChoice:
    choice = _Choice(np.ones(sources[0].band_count, bool))
    choice.reasons = _FIRST_REASONS if first else _SECOND_REASONS
    for reason, flags in (item for source in sources for item in source.bad_bands.items()):
        choice.drop(reason, flags)
    if (nanometres := sources[0].wavelength) is not None:
        for low, high in named.options.excluded_ranges:
            choice.drop(_EXCLUDED, (low <= nanometres) & (nanometres <= high))
    return choice


class _FirstProbe(Probe):
    """Knows no fill that was scaled band by band."""

    def _find_scaled_fill(self, source: Source, values: np.ndarray) -> np.ndarray:
        return np.zeros(values.shape[1], bool)

    def fill_spectra(self, kept: np.ndarray) -> tuple[np.ndarray, ...]:
        return ()

    def floor(self, source: Source) -> float:
        return -np.inf


class _SecondProbe(Probe):
    """Knows such fill above zero only where the file lists the factors."""

    has_factors = False

    def _find_scaled_fill(self, source: Source, values: np.ndarray) -> np.ndarray:
        self.has_factors |= bool(source.fill_factors)
        fill = super()._find_scaled_fill(source, values)
        return fill if source.fill_factors else fill & (values.max(axis=0) <= 0)

    def fill_spectra(self, kept: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(each for each in super().fill_spectra(kept) if self.has_factors or each.max() <= 0)


# Libraries


class _SecondReader(Reader):
    """Leaves a spectrum unlabelled if the class table misspells its name."""

    extensions = tuple(each for each in Reader.extensions if each != ".spec")
    forgives_spelling = False


class _FirstReader(_SecondReader):
    """Takes only tables from a folder, and keeps error bars and the like."""

    extensions = TABLES

    def sift(self, records: Spectra) -> Spectra:
        return records


def library_of_run(
    identity: Identity, option: str, path: storage.Location, select: Sequence[str] = ()
) -> Library | None:
    """The spectra that a run took from an option's files. None if these are others."""
    found = _libraries(identity, path, select)
    return next((each for each in found if each.digest() == identity["libraries"].get(option)), None)


def has_same_members(identity: Identity, path: storage.Location, column: str, select: Sequence[str]) -> bool:
    """Whether a run took every labelled spectrum of this library, however they are resampled today."""
    for library in _libraries(identity, path, ()):
        with suppress(InputError):
            labels = choose_labels(library.name, library.columns(), faults_of(library), column, select)
            kept = labels.codes >= 0
            names = distinct(list(itertools.compress(titles_of(library), kept)))
            digest = digest_of_members(labels.classes, names, labels.codes[kept], library.digest().encode())
            if digest == identity["libraries"].get("--library"):
                return True
    return False


def _libraries(identity: Identity, path: storage.Location, select: Sequence[str]) -> Iterator[Library]:
    """With and without the wavelengths and widths that a reader may since have found."""
    with suppress(InputError):
        first = _is_first(identity)
        library = read_all(path, _FirstReader() if first else _SecondReader())
        library = selected(library.as_first_named() if first else library, select)
        groups = library.groups
        found = dict.fromkeys(each.wavelength.tobytes() for each in groups if each.wavelength is not None)
        for unread, widths in itertools.product(_subsets(list(found)), (True, False)):
            yield Library(library.name, [_unplaced(each, unread, widths) for each in groups])


def _unplaced(spectra: Spectra, unread: Sequence[bytes], widths: bool) -> Spectra:
    placed = spectra.wavelength is not None and spectra.wavelength.tobytes() not in unread
    return replace(
        spectra, wavelength=spectra.wavelength if placed else None, fwhm=spectra.fwhm if widths else None
    )
