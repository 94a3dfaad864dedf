"""How much work a pattern may ask for. Each step checks before it spends the memory."""

# Of the numbers in a pattern, in its factor, or in the products that give its entries.
MAX_ENTRIES = 30_000_000
# To factor a matrix once. A dense one has about 2,150 rows.
MAX_MULTIPLICATIONS = 10_000_000_000


class TooDense(Exception):
    """Its words say what is past which limit."""


def require_room(count: float, what: str, limit: int = MAX_ENTRIES) -> None:
    if count > limit:
        raise TooDense(f"{what} would take {int(count):,} or more, and the limit is {limit:,}")
