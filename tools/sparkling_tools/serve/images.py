"""Reconstructed images as the messages that a console takes."""

from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sparkling_imaging.files.outputs import ScanImage
from sparkling_imaging.files.planes import displayable, planes
from sparkling_sequences.mrd.acquisitions import Source, is_imaging
from sparkling_sequences.mrd.library import ismrmrd
from sparkling_tools.serve.stream import Kind, packed


def image_messages(images: Mapping[str, ScanImage], raw: Source) -> Iterator[bytes]:
    """Yield one for each slice, volume and echo. Each image is a series, and the one named "" is the scan's own."""
    bits, measured = _bits_stored(raw.header.xml or ""), raw.heads[is_imaging(raw.heads).argmax()]
    for series, (name, image) in enumerate(images.items(), 1):
        shown = displayable(image)
        bright, times_s = float(np.quantile(shown.values, 0.999)), image.echo_times_s
        for number, plane in enumerate(planes(shown, bits), 1):
            sizes, (slice_, volume, echo) = np.array(plane.pixels.shape[::-1]), plane.index
            pixel_mm = np.linalg.norm(plane.steps_mm, axis=1)
            row, column = plane.steps_mm / pixel_mm[:, None]
            attributes: dict[str, Any] = {
                "DataRole": "Image",
                "SeriesDescription": name or "sparkling",
                "ImageComment": "Research only, not for diagnosis",
                "ImageRowDir": row.tolist(),
                "ImageColumnDir": column.tolist(),
                "Keep_image_geometry": 1,  # Or the console would flip and turn the pixels itself.
            }
            if times_s is not None:
                attributes["EchoTime"] = round(1e3 * times_s[echo], 3)
            low, span = 0.0, (bright - plane.intercept) / plane.slope
            if image.unit:  # An arbitrary scale stays behind: the window, in whole numbers, might not resolve it.
                low, span = plane.intercept, span * plane.slope
                attributes |= {"DataRole": ["Image", "Quantitative"], "RescaleSlope": plane.slope}
                attributes["RescaleIntercept"] = plane.intercept
            attributes |= {"WindowCenter": round(low + span / 2), "WindowWidth": max(round(span), 1)}
            message = ismrmrd.Image.from_array(
                plane.pixels[None, None],
                transpose=False,
                image_type=ismrmrd.IMTYPE_MAGNITUDE,
                image_series_index=series,
                image_index=number,
                slice=slice_,
                repetition=volume,
                contrast=echo,
                field_of_view=(*sizes * pixel_mm, image.thickness_mm),
                position=tuple(plane.corner_mm + sizes / 2 @ plane.steps_mm),  # Half a FOV from the first pixel.
                read_dir=tuple(row),
                phase_dir=tuple(column),
                slice_dir=tuple(np.cross(row, column)),
                patient_table_position=tuple(measured["patient_table_position"]),
                measurement_uid=measured["measurement_uid"],
                acquisition_time_stamp=measured["acquisition_time_stamp"],
            )
            message.attribute_string = ismrmrd.Meta(attributes).serialize()
            yield packed(Kind.IMAGE, message.to_bytes())


def _bits_stored(xml: bytes | str) -> int:
    path = "{*}userParameters/{*}userParameterLong"
    stated = {
        each.findtext("{*}name"): each.findtext("{*}value") for each in ElementTree.XML(xml.strip()).findall(path)
    }
    return next((bits for bits in range(8, 17) if str(bits) == str(stated.get("BitsStored")).strip()), 12)
