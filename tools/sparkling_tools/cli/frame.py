from sparkling_tools.cli.group import printable as printable, say as say  # FORWARD
from sparkling_tools.cli.options import (  # FORWARD  # FORWARD
    PATH as PATH,
    force_option as force_option,
    plugin_option as plugin_option,
    set_option as set_option,
)
