"""What the headings of a table's columns say that they hold."""

import re


def _any_case(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


WAVELENGTH = _any_case(
    r"(band.?)?(cent(er|re|ral).?)?(wave.?length|wave.?number|wellenl|longueur.d.onde|longitud.de.onda|波[長长])"
    r"|(wl|wvl|wav|lambda|λ|nm|[uµμ]m|microns?|(nano|micro)met(er|re)s?)(\W|_|$)"
    r"|cwl(\W|_|$)|(band.?)?cent(er|re)s?[\W_]*(nm|[uµμ]m)\W*$"
)
# As in `grass_wavelength` or `wl2`, where each spectrum has its own.
OWN_WAVELENGTH = _any_case(r".*wave.?length|(.*[\W_])?(wl|wvl|lambda|nm)([\W_\d]|$)")
BAND = _any_case(r"((band|channel|chan\.)s?([\W_]*(number|no|nr|index|id|#)\.?)?|index|unnamed: 0)$")
NUMBERED_BAND = _any_case(r"(b|band|ch|channel|x|v)[ _.]?\d+$")
FWHM = _any_case(r"fwhm|band.?width|width[\W_]*(nm|[uµμ]m)\W*$")
GOOD = _any_case(r"(bbl|good.wavelengths)$")
# These flag the bands only if they hold nothing but zero and one.
MAYBE_GOOD = _any_case(r"(is.?)?(good|valid|usable|use|used|keep)(.?bands?)?$")
NAME = _any_case(r"((spectra|spectrum|sample|material|endmember).?)?names?$")
CLASS = _any_case(r"(class|material|label|id|sample|spectrum|endmember)(e?s)?$")
IDENTIFIER = _any_case(r"name|(^|[\W_])id$|^spectra$")
VALUE = _any_case(r"(mean.?)?(refl\w*|rho|ρ|r|y|values?|albedo|measurement)\W*(\(.*\)|\[.*\])?$")
# Where a spectrum comes from, which makes a poor name for it.
PROVENANCE = _any_case(
    r"data.?set|source|\bdate\b|\btime\b|instrument|method|units?$|affiliation|author|project|funding|maintainer"
)
# Numbers that describe a sample, and are never a spectrum.
METADATA = _any_case(
    r"(lat|latitude|lon|long|longitude|easting|northing|altitude|elevation|date|year|time|replicate"
    r"|f?id|code|(class|sample|plot|site).?(id|code|no))$"
)
