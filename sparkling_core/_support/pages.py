"""HTML pages that hold all that they show, in one style."""

import base64
import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import jinja2


def template(path: Path) -> "jinja2.Template":
    """Return a template that escapes all text, and may include `head.html`."""
    import jinja2

    return jinja2.Environment(
        loader=jinja2.FileSystemLoader([path.parent, Path(__file__).parent]), autoescape=True,
        undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True,
    ).get_template(path.name)  # fmt: skip


def data_url(picture: Any, format: str = "png", **options: Any) -> str:
    """Return a PIL image as the `src` of an `<img>`."""
    picture.save(buffer := io.BytesIO(), format, **options)
    return f"data:image/{format};base64,{base64.b64encode(buffer.getvalue()).decode()}"
