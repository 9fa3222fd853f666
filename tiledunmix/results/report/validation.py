"""What the report says of a check against reference data, and of a calibration."""

import json
import re
from collections.abc import Mapping
from typing import Any

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers.text import counted


def read_validation(location: str) -> dict[str, Any]:
    """The page's part, from the file that `validate` left."""
    try:
        record = json.loads(storage.read_bytes(location))
        return {**record, "name": _name(record), "sentence": validation_sentence(record)}
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{storage.redact(location)} is damaged. Run `tiledunmix validate` again, or remove it."
        ) from None


def validation_sentence(record: Mapping[str, Any]) -> str:
    worst = max(record["endmembers"], key=lambda row: abs(row["bias"]))
    return (
        f"Checked against {_plots(record)}: the mean error is {record['mae']:.3f}, the largest bias "
        f"{worst['bias']:+.3f} ({worst['endmember']}), and the 90% intervals hold {record['covered']:.0%} "
        "of the true fractions."
    )


def calibration_sentence(attributes: Mapping[str, Any]) -> str | None:
    if not (record := attributes.get("calibration")):
        return None
    before, after = record["before"], record["cross_validated"]
    if not record["applied"]:
        return (
            f"Left as it was, since a calibration on {_plots(record)} gained nothing: the mean error there "
            f"is {before['mae']:.3f}, and the 90% intervals hold {before['covered']:.0%} of the true "
            "fractions."
        )
    error = f"falls from {before['mae']:.3f} to" if "fractions" in record["applied"] else "stays at"
    return (
        f"Calibrated on {_plots(record)}: in cross-validation the mean error {error} {after['mae']:.3f}, "
        f"and the 90% intervals hold {after['covered']:.0%} of the true fractions, where they held "
        f"{before['covered']:.0%}."
    )


def _name(record: Mapping[str, Any]) -> str:
    return re.split(r"[/\\]", record["reference"])[-1]


def _plots(record: Mapping[str, Any]) -> str:
    flattering = "" if record["independent"] else ", to which the result had already been fitted"
    return f"{counted(record['samples'], 'reference')} in {_name(record)}{flattering}"
