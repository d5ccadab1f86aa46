"""Objects that are changed in a copy, which can be given up."""

from typing import Self


class Draftable:
    """A change replaces attributes, so a shallow copy can take it and leave the original whole."""

    def draft(self) -> Self:
        """Return a copy to make the next change in."""
        twin = object.__new__(type(self))
        # `dict.copy` would share its keys with the class, and Python 3.11 reads such a dict slowly.
        twin.__dict__ = {**self.__dict__}
        return twin
