import ismrmrd
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from xsdata.models.datatype import XmlDate

from scans import blobs, designed, read_mrd, run_folder, write_mrd
from sparkling_mri import Conditions, merge, simulate

KINDS = {
    "slices": (2, {"sequence.slices": 3, "sequence.slice_gap_mm": 1, "sequence.echoes": 2}),
    "volume": (3, {"sequence.te_ms": 20}),
    "inverted": (3, {"modules.inversion": {"ti_ms": 900}}),
    "series": (2, {"sequence.repetitions": 3, "sequence.tr_ms": 100}),
}


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    """Returns the merged file of a tilted scan of that kind, whose header names a patient."""
    folder = tmp_path_factory.mktemp("scans")

    def scan(kind, degrees=(20, -15, 10)):
        if (path := folder / f"{kind}{degrees[0]}{degrees[1]}.mrd").exists():
            return path
        dims, settings = KINDS[kind]
        run = run_folder(path.with_suffix(""), settings, designed(dims))
        image = blobs(designed(dims).protocol.geometry.matrix)
        simulate(run, run / "raw.mrd", Conditions(coils=2, t2star_ms=30, patient_position="HFS"), image=image)
        header, readouts = read_mrd(run / "raw.mrd")
        header.subjectInformation = ismrmrd.xsd.subjectInformationType(
            patientName="Müller-Ørsted^Zoë", patientID="007\\x", patientBirthdate=XmlDate(1961, 4, 12)
        )
        header.studyInformation = ismrmrd.xsd.studyInformationType(
            studyDate=XmlDate(2024, 2, 29), studyInstanceUID="1.2.3.40", studyDescription="é" * 50
        )
        turn = Rotation.from_euler("xyz", degrees, degrees=True)
        for each in readouts:
            each.position[:] = turn.apply(each.position[:]) + np.array([11, -23, 7])
            for direction in (each.read_dir, each.phase_dir, each.slice_dir):
                direction[:] = turn.apply(direction[:])
        return merge(write_mrd(run / "tilted.mrd", header, readouts), run, path).path

    return scan
