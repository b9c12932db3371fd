"""Size limits, so that an impossible request is refused before it takes the machine's memory."""

MAX_LAG = 20_000
MAX_COEFFICIENTS = 1000
MAX_STORED_VALUES = 400_000_000  # 3.2 GB
MAX_SIMULATED_VALUES = 1_000_000_000  # about a minute
MAX_HORIZON = 5_000_000
MAX_SEASONAL_STATES = 500
MAX_WORDS = 200
MAX_PARTS = 500
MAX_CACHE_BYTES = 100_000_000
MAX_CORRELATED_SERIES = 500  # a row costs the cube of their number


def check_limit(what: str, size: float, limit: int, remedy: str) -> None:
    """Refuse a size above its limit, stating both."""
    if size > limit:
        raise ValueError(f"{what} is {size:,.0f}, above the limit of {limit:,}. {remedy}")
