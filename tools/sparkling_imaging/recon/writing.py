"""The files of a reconstruction, by its writer and its derived images."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sparkling_core import InputError, Registry
from sparkling_core._support.staging import staged
from sparkling_core.errors import OutputError, PluginError, log
from sparkling_imaging.files.outputs import DerivedImage, ImageWriter, ScanImage
from sparkling_imaging.files.sidecar import discard_orphans
from sparkling_imaging.navigation.navigator import Navigation
from sparkling_imaging.navigation.traces import write_traces
from sparkling_imaging.recon.settings import ReconSettings, configured, estimator_of, require_used


class Outputs:
    """Finds all plugins and checks their options at once, so that a slip costs no reconstruction."""

    def __init__(
        self, path: Path, format: str, derive: Sequence[str], settings: ReconSettings, registry: Registry
    ) -> None:
        self._path, self.writer = path, configured(ImageWriter, format, settings, registry)
        names = [derive] if isinstance(derive, str) else derive
        asked = {name: configured(DerivedImage, name.removesuffix("?"), settings, registry) for name in names}
        #: Those that are named with a question mark are left out where the scan does not suit them.
        self._optional = {plugin.name for name, plugin in asked.items() if name.endswith("?")}
        self._derived = [*{plugin.name: plugin for plugin in asked.values()}.values()]
        estimator = estimator_of(settings, registry)
        require_used(settings, [settings.plugin(registry), estimator, self.writer, *self._derived])
        if len(set(every := ["fieldmap", "sensitivities", *self._names])) < len(every):
            raise InputError(f"two of the images {', '.join(every)} have the same name.")
        if self.writer.is_folder and path.is_file():
            raise OutputError(f"{path} is a file, and {format} needs a folder.")

    @property
    def _names(self) -> list[str]:
        return [name for plugin in self._derived for name in plugin.outputs()]

    def in_progress(self, raw: Path) -> Path:
        """Return what the lock, the checkpoint and the first look are named after. A folder takes several scans."""
        return self._path / f".{zlib.crc32(bytes(raw.resolve())):08x}" if self.writer.is_folder else self._path

    def fit(self, blank: ScanImage, *, keep_phase: bool) -> None:
        """Show the plugins the scan, by an image of zeros."""
        plugins, self._derived = self._derived, []
        for plugin in plugins:
            try:
                self._derived.append(plugin.for_scan(blank))
            except InputError as error:
                if plugin.name not in self._optional:
                    raise
                log.info("%s is left out: %s", plugin.name, error)
        self.writer = self.writer.for_scan(blank if keep_phase else replace(blank, values=blank.values.real))

    def paths(self, *, fieldmap: bool = False, sensitivities: bool = False) -> list[Path]:
        """Return the files to be written, and clear away what is left of earlier ones that were deleted."""
        names = ["fieldmap"] * fieldmap + ["sensitivities"] * sensitivities + self._names
        discard_orphans(paths := _named(self.writer, self._path, names))
        return paths

    def derived(self, image: ScanImage) -> dict[str, ScanImage]:
        return {name: made for plugin in self._derived for name, made in derived_by(plugin, image).items()}


def where_suited(derive: Sequence[str]) -> list[str]:
    """Return the names of derived images, each marked to be left out where a scan does not suit it."""
    return [f"{name.removesuffix('?')}?" for name in ([derive] if isinstance(derive, str) else derive)]


def written_by(
    writer: ImageWriter,
    image: ScanImage,
    further: Mapping[str, ScanImage],
    path: Path,
    *,
    force: bool,
    navigations: Mapping[int, Navigation] | None = None,
    page: Callable[[Path], str] | None = None,
) -> tuple[Path, ...]:
    """Return the scan's own files, with those that the writer has named first. `page` gets the motion's plot."""
    named, folder = _named(writer, path, list(further)), path if writer.is_folder else path.parent
    with staged(folder, force=force, replaces=named, keeps=(shared := writer.shared(path))) as scratch:
        writer.write(image, further, place := scratch / path.relative_to(folder))
        if not any(file.is_file() for file in scratch.rglob("*")):
            raise PluginError(f"the image writer {writer.name!r} has written nothing.")
        write_traces(navigations or {}, writer._motion(place))
        if page:
            (report := writer._report(place)).parent.mkdir(parents=True, exist_ok=True)
            report.write_text(page(writer._motion(place).with_suffix(".png")), encoding="utf-8", errors="replace")
        written = dict.fromkeys(folder / f.relative_to(scratch) for f in sorted(scratch.rglob("*")) if f.is_file())
    return tuple(file for file in dict.fromkeys([*named, *written]) if file in written and file not in shared)


def _named(writer: ImageWriter, path: Path, names: Sequence[str]) -> list[Path]:
    """A writer that names no file before it has seen the scan cannot place the motion or the page either."""
    if not (own := writer.outputs(path, names)):
        return []
    return [*own, motion := writer._motion(path), motion.with_suffix(".png"), writer._report(path)]


def derived_by(plugin: DerivedImage, image: ScanImage) -> dict[str, ScanImage]:
    made, shape = plugin.derive(image), image.values.shape
    fits = isinstance(made, Mapping) and set(made) == set(plugin.outputs())
    if not (fits and all(np.shape(values)[:-2] == shape[:-2] for values in made.values())):
        raise PluginError(
            f"the derived image {plugin.name!r} should return a dict of {', '.join(plugin.outputs())}, each with the "
            f"shape {shape}. The last two axes may be shorter."
        )

    def placed(values: np.ndarray) -> ScanImage:
        te_s = image.echo_times_s if values.shape[-1] == shape[-1] else None
        return replace(image, values=values, unit=plugin.unit, echo_times_s=te_s)

    return {name: placed(np.asarray(made[name])) for name in plugin.outputs()}
