"""Load cases for a Python function."""

from collections.abc import Callable, Mapping
from typing import Any

from asktell import AsktellError
from asktell.schema import validated

from ...simulator.settings import CaseSettings


class Cases:
    """
    A function to call once for each load case of a design. A `Command` takes `cases` and `combine` itself.

    Args:
        function: It is given the design's params together with the case's values, and its name as `case`.
        cases: The values of each case, by its name.
        combine: For any output, how the cases' values become the design's: `"worst"`, which is the default,
            `"mean"`, `"sum"`, `"min"`, `"max"`, or a formula of names such as `stress_lift`.

    Examples:
        >>> import asktell as at
        >>> from asktell.adapters import Cases, run
        >>> problem = at.Problem([at.Choice("area", [2])], [at.Minimize("stress")])
        >>> cases = Cases(lambda p: {"stress": p["load"] / p["area"]}, {"lift": {"load": 6}, "brake": {"load": 9}})
        >>> run(at.Study.open("cases.study", problem, budget=1), cases).F.tolist()
        [[4.5]]
    """

    function: Callable[[dict[str, Any]], Any]
    """The function."""

    settings: CaseSettings
    """The other arguments, checked."""

    def __init__(
        self,
        function: Callable[[dict[str, Any]], Any],
        cases: Mapping[str, Mapping[str, Any]],
        combine: Mapping[str, str] | None = None,
    ) -> None:
        if not callable(function):
            raise AsktellError(f"Cases needs a function, got {type(function).__name__}; a Command takes cases itself")
        self.function = function
        self.settings = validated(CaseSettings, {"cases": cases, "combine": combine or {}}, "Cases")
        if not self.settings.cases:
            raise AsktellError("Cases needs at least one case")
