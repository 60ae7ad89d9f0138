"""How much desim will read. Each limit keeps a run within a few gigabytes of memory."""

MAX_BYTES = 2**30
MAX_WORKBOOK_BYTES = 2**28
MAX_LINE_BYTES = 2**24
MAX_ROWS = 100_000_000
MAX_UNTIDY_CELLS = 20_000_000


def too_large(origin: str, size: str, limit: str) -> ValueError:
    return ValueError(
        f"{origin} is too large: {size}, and the limit is {limit}. Save only the columns that you "
        "need, as Parquet or plain CSV, or load them yourself and give desim.analyze the array."
    )


def mebibytes(size: int) -> str:
    return f"{size / 2**20:,.0f} MiB"
