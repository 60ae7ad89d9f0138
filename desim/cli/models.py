"""`desim models`."""

from desim.cli.loading import canned_names


def command() -> None:
    """List the canned models."""
    print("\n".join(canned_names()))
