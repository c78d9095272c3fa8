"""Numbers as people read them."""

import numpy as np


def with_error(value: float, std: float) -> str:
    """As ``66.1 ± 1.6``: two digits of the error, and the value to the same place."""
    if not 0 < std < np.inf:
        return f"{value:.6g}" + (" ± inf" if std == np.inf else "")
    exponent = int(np.floor(np.log10(max(abs(value), std))))
    scale = 0 if -3 <= exponent < 6 else exponent
    places = max(scale + 1 - int(np.floor(np.log10(std))), 0)
    suffix = f"e{scale}" * bool(scale)
    return " ± ".join(f"{number / 10.0**scale:.{places}f}{suffix}" for number in (value, std))
