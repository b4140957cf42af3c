"""Numbers as a journal prints them. A null is a dash."""


def figure(value: float | None) -> str:
    return "–" if value is None else f"{value:#.3g}".rstrip(".")


def p_text(p_value: float | None) -> str:
    return "–" if p_value is None else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def ratio_text(ratio: float, low: float | None, high: float | None) -> str:
    """With two decimals, or as many as show the width of the interval."""
    if low is None or high is None or not 0.005 < ratio < 1000 or high > 1e4:
        return figure(ratio) + ("" if low is None else f" ({figure(low)} to {figure(high)})")
    digits = next((count for count in range(2, 8) if high - low > 4 * 10**-count), 8)
    return f"{ratio:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"
