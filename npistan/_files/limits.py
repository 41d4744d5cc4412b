"""How large the input may be. Each limit is checked before the memory is taken."""

from npistan._errors import NpistanError

MAX_BYTES = 2_000_000_000
MAX_COLUMNS = 25_000
MAX_REGIONS = 20_000
MAX_DAYS = 11_000
MAX_VALUES = 500_000_000
MAX_LEVEL = 20
YEARS = range(1700, 2201)


def check_bytes(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise NpistanError(
            f"{name} holds more than {MAX_BYTES / 1e9:g} GB once unpacked, which is the limit. "
            "Save only the columns and regions that you need."
        )


def check_grid(name: str, n_regions: int, n_days: int, n_columns: int = 1) -> None:
    if n_regions > MAX_REGIONS:
        raise NpistanError(
            f"{name} has {n_regions:,} regions; the limit is {MAX_REGIONS:,}. "
            "Check that the right column is read as the region (option columns), or split the file."
        )
    if n_days > MAX_DAYS:
        raise NpistanError(
            f"{name} spans {n_days:,} days; the limit is {MAX_DAYS:,}. Look for a mistyped year, "
            "or choose fewer days with the options start and end."
        )
    if n_regions * n_days * n_columns > MAX_VALUES:
        raise NpistanError(
            f"{name} needs {n_regions:,} regions × {n_days:,} days × {n_columns:,} columns; the "
            f"limit is {MAX_VALUES:,} values. Look for a mistyped year, or read fewer NPIs "
            "(option npis)."
        )
