"""One reconstruction, in a process of its own, whose crash or lack of memory does not touch the server.

It reads its arguments from stdin, and ends when that is closed. To stdout it writes one line of JSON, with the level
and text of each note, and then the images' messages.
"""

import json
import logging
import os
import pickle
import sys
import threading
import warnings
from logging.handlers import BufferingHandler
from pathlib import Path

from sparkling_core import InputError, SparklingError
from sparkling_core._support.arguments import INTERFACE
from sparkling_core.errors import log
from sparkling_imaging.files.outputs import ScanImage, require_one_slab
from sparkling_imaging.merge.runs import trajectory_in
from sparkling_imaging.recon.pipeline import recon
from sparkling_imaging.recon.settings import ReconSettings
from sparkling_imaging.recon.writing import where_suited
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_sequences.run_folder import MRD
from sparkling_tools.serve.images import image_messages


def reconstructed(raw: MrdFile, folder: Path, settings: ReconSettings, derive: list[str]) -> dict[str, ScanImage]:
    """Write the NIfTI files beside the raw one, and return the images for the console."""
    trajectory, output = trajectory_in(folder, raw), raw.path.with_name("image.nii.gz")
    parts, own = MrdFile(trajectory).header.signatures if trajectory.name == MRD else (), raw.header.signatures
    if len(parts) > len(own) == 1 and own[0] in parts:
        raise InputError(
            f"this is part {parts.index(own[0]) + 1} of the {len(parts)} of a split sequence.",
            remedy=f"Give the stored files of all parts, in order, to `sparkling recon --trajectory {trajectory}`.",
        )
    images = recon(raw.path, output, settings, trajectory=trajectory, derive=where_suited(derive))._images
    require_one_slab(images[""], "the console")
    return {name: image for name, image in images.items() if name != "fieldmap"}


def _end_with_server() -> None:
    os.read(0, 1)
    os._exit(1)


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a plugin prints must not get among the replies.
    INTERFACE.spell, path, *arguments = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_server, daemon=True).start()
    log.setLevel(logging.INFO)
    log.addHandler(notes := BufferingHandler(sys.maxsize))
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
    images = {}
    try:
        images = reconstructed(raw := MrdFile(path), *arguments)
    except SparklingError as error:
        log.error("No image: %s", error)
    except MemoryError:
        log.error("No image: the memory has run out.")
    except Exception as error:  # Its text might quote the header, which names the patient.
        log.error("No image: the reconstruction has failed (%s). `sparkling recon` says more.", type(error).__name__)
    with replies:
        texts = dict.fromkeys((record.levelno, record.getMessage()) for record in notes.buffer)
        replies.write(f"{json.dumps(list(texts))}\n".encode())
        replies.writelines(image_messages(images, raw) if images else ())


if __name__ == "__main__":
    main()
