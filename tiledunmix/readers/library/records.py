"""Telling spectra from what libraries keep beside them: wavelengths, error bars, totals, raw signals."""

import re
from collections import Counter

import numpy as np

from tiledunmix.readers.library.spectra import Spectra
from tiledunmix.readers.text import listed

_SPREAD = (
    r"std?\.? ?dev\w*|standard[ _](dev\w*|err\w*)|std?[ _.]?err\w*|std|sd|sem?|sigma|σ|err(or)?s?|"
    r"unc(ert\w*)?|var(iance)?|ci\d*|cv|±|\+/-"
)
_EXTREME = r"min(imum)?|max(imum)?|lower|upper|mean ?[-+] ?std ?dev|n|count"
# These mark a range only after the name of a spectrum beside them.
_BOUND = r"min|max|lo|hi|lower|upper|lwr|upr|[lu]c[il]|ci[\W_]*(lo|hi|low|high|lower|upper)|[pq]\d\d(\.\d)?"
_CENTRE = r"mean|avg|average|median|refl\w*"
_TOTAL = re.compile(r"((grand|sub) ?)?(totale?s?|sum|summe|gesamt(ergebnis)?|somme|suma)\W*", re.IGNORECASE)
_ERROR_BARS = re.compile(r"error.?bars?\b", re.IGNORECASE)
_WAVELENGTHS = re.compile(
    r"wave.?(length|number)|(wl|wvl|lambda|nm|[uµμ]m|microns?)([\W_]+[nuµμ]m)?\W*$", re.I
)
_BAND_WIDTHS = re.compile(r"(resolution|band.?pass|band.?width|fwhm)(?![a-z])|srf band", re.IGNORECASE)
_SIGNAL = re.compile(r"radiance|\b(ir)?rad\b|\bdn\b|\bcounts\b|transmitt|absorb", re.IGNORECASE)
_RAW_PART = re.compile(r"(white[ _]?)?(reference|target)$", re.IGNORECASE)
_QUANTITY = re.compile(r"measurement( (quantity|type|units?))?$|quantity$", re.IGNORECASE)


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label))


def is_statistic(name: str) -> bool:
    """Whether a heading says, by itself, that its numbers are a spread or a total."""
    return is_total(name) or _without(_SPREAD, name) is not None


def wavelength_record(spectra: Spectra) -> int | None:
    """The row that USGS's ENVI libraries give to their wavelengths."""
    rows = (row for row, name in enumerate(spectra.names) if re.match(r"wave.?length", name, re.IGNORECASE))
    return next((row for row in rows if np.all(spectra.values[row] > 0)), None)


def only_spectra(spectra: Spectra) -> Spectra:
    """Without the records that are no spectra, and with a note on each kind."""
    kinds = _kinds(spectra)
    kept = spectra.take([row for row, kind in enumerate(kinds) if not kind]) if any(kinds) else spectra
    for kind in filter(None, dict.fromkeys(kinds)):
        names = dict.fromkeys(name for name, found in zip(spectra.names, kinds, strict=True) if found == kind)
        kept.notes = [*kept.notes, f"Passed over as {kind}, not spectra: {listed(list(names), 3)}."]
    return kept


def _kinds(spectra: Spectra) -> list[str | None]:
    names = spectra.names
    centred = {_without(_CENTRE, name) for name in names} - {None}
    counts = Counter(map(_plain, names))
    bounded = Counter(_without(_BOUND, name) for name in set(names))
    leading = next(iter(spectra.columns.values()), names)
    titles = (
        title for title in spectra.columns if re.fullmatch("stat(istic)?s?|metric", title, re.IGNORECASE)
    )
    statistic = next(map(spectra.columns.get, titles), None) or ["mean"] * len(names)
    reflective = _reflective(spectra)

    def kind(row: int, name: str) -> str | None:
        if _WAVELENGTHS.match(name) or _BAND_WIDTHS.match(name):
            return "records of the bands"
        if is_total(name) or is_total(leading[row]):
            return "totals"
        # `SE` or `Spectralon std` may name a material, so a spread must belong to something beside it.
        subject = _without(_SPREAD, name)
        alone = subject == "" and len(names) > 1 and (len(name) > 2 or _is_small(spectra.values, row))
        belongs = subject and (subject in centred or counts[subject] > (subject == _plain(name)))
        extreme = _without(_EXTREME, name) in centred or _is_bound(name, bounded, counts)
        stated = _without(f"{_SPREAD}|{_EXTREME}", statistic[row]) == ""
        if _ERROR_BARS.match(name) or alone or belongs or extreme or stated:
            return "errors or ranges"
        return "signals other than reflectance" if reflective.any() and _is_signal(spectra, row) else None

    # The names of a result's own endmembers are the user's text, and mean nothing here.
    return [None if spectra.bands is not None else kind(row, name) for row, name in enumerate(names)]


def _is_bound(name: str, bounded: Counter[str | None], names: Counter[str]) -> bool:
    """Bounds come in twos, whereas `soil_p01` and the like may be any number of plots."""
    subject = _without(_BOUND, name)
    if subject not in names or not subject:
        return _without("min|max", name) in names
    if percentile := re.search(r"[pq](\d\d(\.\d)?)$", name, re.IGNORECASE):
        others = (re.fullmatch(rf"{re.escape(subject)} [pq](\d\d)(?: (\d))?", each) for each in names)
        levels = [float(f"{found[1]}.{found[2] or 0}") for found in others if found]
        return len(levels) == 2 and sum(levels) == 100 and float(percentile[1]) in levels
    return bounded[subject] == 2 or _without("min|max", name) in names


def _quantities(spectra: Spectra, row: int) -> str:
    return " ".join(cells[row] for title, cells in spectra.columns.items() if _QUANTITY.match(title))


def _reflective(spectra: Spectra) -> np.ndarray:
    return np.array(
        ["refl" in f"{name} {_quantities(spectra, row)}".lower() for row, name in enumerate(spectra.names)]
    )


def _is_signal(spectra: Spectra, row: int) -> bool:
    said = f"{spectra.names[row]} {_quantities(spectra, row)}".replace("_", " ")
    return "refl" not in said.lower() and bool(_SIGNAL.search(said) or _RAW_PART.match(spectra.names[row]))


def _is_small(values: np.ndarray, row: int) -> bool:
    return bool(row and np.nansum(np.abs(values[row])) < 0.5 * np.nansum(np.abs(values[row - 1])))


def _without(words: str, name: str) -> str | None:
    """The rest of a name that begins or ends with one of these words; None for any other."""
    name = re.sub(r"(?<=[a-z])(?=(Err(or)?|SD|Std(Dev)?|Unc)$)", " ", name)  # As in `grassErr`.
    found = re.fullmatch(
        rf"(?:{words})(?:[\W_]+(?P<after>.*))?|(?P<before>.*?)[\W_]+(?:{words})\W*", name, re.I
    )
    return None if found is None else _plain(found["after"] or found["before"] or "")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name).strip().lower()
