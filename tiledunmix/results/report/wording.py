"""Numbers as the report writes them."""

import numpy as np


def percent(share: float) -> str:
    """To a tenth of a percent, but a small share is never shown as none."""
    if 0 < share < 0.001:
        return f"{np.format_float_positional(100 * share, 1, fractional=False)}%"
    return f"{share:.1%}"


def number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
