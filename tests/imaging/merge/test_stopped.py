"""Scans that were stopped or lack readouts, and what a merged file says of itself."""

import ismrmrd
import numpy as np
import pytest

from scans import read_mrd, relative_error, run_folder, write_mrd
from sparkling_core import InputError, SparklingWarning
from sparkling_tools.merge import merge
from sparkling_tools.recon import ReconSettings, recon
from sparkling_tools.simulate import Conditions, simulate

SERIES = {"sequence.repetitions": 3, "sequence.slices": 2, "sequence.noise_scans": 2}
QUICK = ReconSettings(iterations=5)


@pytest.fixture(scope="module", params=["first", "last"])
def folder(request, tmp_path_factory):
    settings = SERIES | {"modules.reference-scan": {"plays": request.param}}
    folder = run_folder(tmp_path_factory.mktemp("stopped") / request.param, settings)
    simulate(folder, folder / "raw.mrd", Conditions(coils=2, off_resonance_hz=60))
    return folder


def test_a_stopped_series_gives_its_whole_repetitions(folder, tmp_path):
    header, acquisitions = read_mrd(folder / "raw.mrd")
    third = next(n for n, a in enumerate(acquisitions) if a.idx.repetition == 2)
    raw = write_mrd(tmp_path / "raw.h5", header, acquisitions[: third + 7])
    with pytest.warns(SparklingWarning) as caught:
        made = recon(raw, tmp_path / "stopped.nii", QUICK, trajectory=folder)
    said, has_reference = " ".join(str(each.message) for each in caught), folder.name == "first"
    assert "lacks 13 of the 60 readouts" in said
    assert "stopped after 2 of its repetitions" in said
    assert ("reference scan" not in said) == (tmp_path / "stopped-fieldmap.nii.gz").exists() == has_reference
    settings = ReconSettings(iterations=5, reference_scan=has_reference)
    assert relative_error(made.image, recon(folder / "raw.mrd", tmp_path / "all.nii", settings).image[..., :2]) < 1e-4


def test_readouts_that_are_missing_on_the_way_are_found_by_their_counters(folder, tmp_path):
    header, acquisitions = read_mrd(folder / "raw.mrd")
    lost = [n for n, a in enumerate(acquisitions) if a.idx.repetition == 1][3:6]
    raw = write_mrd(tmp_path / "raw.h5", header, kept := [a for n, a in enumerate(acquisitions) if n not in lost])
    with pytest.warns(SparklingWarning, match="lacks 3 of the 60 readouts"):
        merged = read_mrd(merge(raw, folder, tmp_path / "scan.mrd").path)[1]
    for found, expected in zip(merged, kept, strict=True):
        np.testing.assert_array_equal(found.traj, expected.traj)
        np.testing.assert_array_equal(found.data, expected.data)


def test_a_reference_scan_that_lacks_lines_is_not_used(folder, tmp_path):
    header, acquisitions = read_mrd(folder / "raw.mrd")
    lines = [n for n, a in enumerate(acquisitions) if a.is_flag_set(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION)]
    raw = write_mrd(tmp_path / "raw.mrd", header, [a for n, a in enumerate(acquisitions) if n not in lines[-30:]])
    with pytest.warns(SparklingWarning, match="reference scan lacks lines"):
        assert len(recon(raw, tmp_path / "i.nii", QUICK).paths) == 2


@pytest.mark.parametrize("name", ["trajectory.mrd", "raw.mrd", "merged.mrd"])
def test_limits_and_flags_are_true(folder, name):
    merge(folder / "raw.mrd", folder, folder / "merged.mrd", force=True)
    header, acquisitions = read_mrd(folder / name)
    for number, encoding in enumerate(header.encoding):
        own = [a.idx for a in acquisitions if a.encoding_space_ref == number]
        for counter in ("kspace_encode_step_1", "slice", "repetition"):
            limit = getattr(encoding.encodingLimits, counter.replace("encode", "encoding"))
            assert limit.maximum == max(getattr(idx, counter) for idx in own)
    assert all(a.encoding_space_ref == a.is_flag_set(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION) for a in acquisitions)
    last = [a.is_flag_set(ismrmrd.ACQ_LAST_IN_MEASUREMENT) for a in acquisitions]
    assert last == [False] * (len(last) - 1) + [True]


def test_a_pairing_in_doubt_is_named_and_another_field_is_refused(folder, tmp_path, caplog):
    merge(folder / "raw.mrd", folder, tmp_path / "signed.mrd")
    assert not caplog.messages
    header, acquisitions = read_mrd(folder / "raw.mrd")
    header.userParameters = None
    merge(write_mrd(tmp_path / "raw.h5", header, acquisitions), folder, tmp_path / "unsigned.mrd")
    assert "could not be verified" in caplog.text
    header.acquisitionSystemInformation.systemFieldStrength_T = 2.89
    with pytest.raises(InputError, match=r"acquired at 2\.89 T, and the sequence was made for 7 T"):
        merge(write_mrd(tmp_path / "raw.h5", header, acquisitions), folder, tmp_path / "other.mrd")
