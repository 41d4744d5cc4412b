"""Starting an engine by its name. Only the chosen one is imported."""

from collections.abc import Mapping
from typing import Any

from npistan._engine.stan.program import Program
from npistan._engine.stan.protocol import Engine, Request

__all__ = ["Request", "start_engine"]


def start_engine(name: str, program: Program, data: Mapping[str, Any]) -> Engine:
    if name == "cmdstan":
        from npistan._engine.stan.cmdstan import CmdStan

        return CmdStan(program, data)
    from npistan._engine.stan.embedded import Embedded

    return Embedded(program, data)
