"""How a design runs. `job` is what plugins see of it, and the other modules are its parts."""
