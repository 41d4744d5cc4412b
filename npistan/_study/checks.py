"""The ``[checks]`` table of a study file."""

from npistan._settings import Settings


class Checks(Settings):
    """The study's holdout sets, sensitivity conditions and conclusions."""
