"""The built-in methods of the descent."""

from sparkling_core import OptimizerMethod, hookimpl
from sparkling_plugins.optimizers.fast import Fast
from sparkling_plugins.optimizers.published import Published


@hookimpl
def register_optimizer_methods() -> list[type[OptimizerMethod]]:
    return [Fast, Published]
