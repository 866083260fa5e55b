"""What all kinds of plugin share."""

from __future__ import annotations

from abc import ABC
from importlib.util import find_spec
from typing import Any, ClassVar, Self, TypeAlias

from sparkling_core._support.model import Model
from sparkling_core.values.grid import Sampling

#: Stands for `sparkling_core.Job` in the interfaces and hooks. That class is built on them, so they cannot import it.
Job: TypeAlias = Any


class Plugin(Model, ABC):
    """A variant that a user can choose by `name`. It is a frozen pydantic model, whose fields are its options.

    The first line of a subclass's docstring, and the `description` of each field, are shown by `sparkling list`.
    """

    #: Its kind, such as "density". The interface sets it.
    kind: ClassVar[str]
    #: What a protocol or a command calls it, in lower case.
    name: ClassVar[str]
    #: An optional module that it imports when it is used, and the package that brings it.
    requires: ClassVar[tuple[str, str] | None] = None

    def check(self, job: Job) -> None:
        """Refuse a job that does not suit this plugin, before the work starts.

        It is called for the plugins of a design, and for sequence types, modules and exporters.

        Args:
            job: The design or export.

        Raises:
            InputError: To refuse it.
        """

    def settled(self, job: Job, sampling: Sampling) -> Self:
        """For a density or an initializer, choose the options that the user has left open.

        Args:
            job: The design.
            sampling: The shots to choose them for.

        Returns:
            A copy with numbers for the options that were None, as `model_copy(update=...)` makes it; by default the
            plugin itself. They are stored in `Trajectory.choices`.
        """
        return self

    @classmethod
    def missing(cls) -> str | None:
        """Return how to install what this plugin `requires`, or None if that is there."""
        if cls.requires is None or find_spec(cls.requires[0]):
            return None
        return "needs {}, which is not installed: pip install '{}'".format(*cls.requires)
