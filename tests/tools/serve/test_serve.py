"""`sparkling serve`, as a client on the loopback address sees it."""

import copy
import json
import os
import re
import resource
import shutil
import signal
import socket
import struct
from contextlib import ExitStack, suppress
from pathlib import Path
from xml.etree import ElementTree

import ismrmrd
import nibabel
import numpy as np
import psutil
import pytest
from nibabel.affines import apply_affine
from scipy.spatial.transform import Rotation

from console import CLOSE, answer, serving, stream, text, wait_for
from scans import blobs, changed, correlation, read_mrd, run_folder, write_mrd
from sparkling_core import InputError, SparklingWarning
from sparkling_imaging.raw.twix import TwixFile
from sparkling_mri import Conditions, ReconSettings, recon, serve, simulate

slow = pytest.mark.slow
QUICK, QUICK_FLAGS = ReconSettings(method="gridding"), ("--method", "gridding")
RUNS = {
    "slices": {"sequence.slices": 3, "sequence.slice_gap_mm": 2, "sequence.echoes": 2, "sequence.repetitions": 2},
    "one": {},
    "split": {"sequence.repetitions": 40, "export.max_file_mb": 0.14},
}
PLUGINS = """
import os, pathlib, signal, time
from sparkling_mri import DerivedImage, hookimpl

def plugin(name, act):
    def derive(self, image):
        act(image)
        values = 500 * abs(image.values) / abs(image.values).max() - 100
        values[0, 0] = float("nan")
        return {name: values}
    return type("Plugin", (DerivedImage,), {"name": name, "derive": derive, "unit": "Hz", "__module__": __name__})

def fail(error):
    raise error

def hang(image):
    pathlib.Path(__file__).with_name(f"{os.getpid()}.hangs").touch()
    time.sleep(600)

@hookimpl
def register_derived_images():
    yield plugin("signed", lambda image: print("chatter"))
    yield plugin("killed", lambda image: os.kill(os.getpid(), signal.SIGKILL))
    yield plugin("greedy", lambda image: fail(MemoryError()))
    yield plugin("buggy", lambda image: fail(ValueError(image.header.xml)))
    yield plugin("hangs", hang)
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for name, settings in RUNS.items():
        run_folder(folder / name, settings)
        image = blobs((48, 35))[..., None] * [1, 2, 3][: settings.get("sequence.slices", 1)]
        simulate(folder / name, folder / name / "raw.mrd", Conditions(coils=2), image=image)
    return folder


@pytest.fixture(scope="module")
def plugins(tmp_path_factory):
    (info := (folder := tmp_path_factory.mktemp("plugins")) / "trying-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: trying\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[sparkling]\ntrying = trying\n")
    (folder / "trying.py").write_text(PLUGINS)
    return folder


@pytest.fixture(scope="module")
def server(runs, plugins, tmp_path_factory):
    """All tests share it, so each also shows that those before have left it working."""
    with serving(runs, tmp_path_factory.mktemp("server") / "received", *QUICK_FLAGS, plugins=plugins) as server:
        yield server


def signed(header, signature, **longs):
    header, xsd = copy.deepcopy(header), ismrmrd.xsd
    header.userParameters = xsd.userParametersType(
        userParameterString=[xsd.userParameterStringType(name="tSequenceVariant", value=signature)],
        userParameterLong=[xsd.userParameterLongType(name=name, value=value) for name, value in longs.items()],
    )
    return header


def scan(run, sequence="sequence.seq", **longs):
    """Return a run's data as a scanner sends it: oblique, with a patient and a signature, and without k."""
    header, acquisitions = read_mrd(run / "raw.mrd")
    header = signed(header, re.search(r"Hash (\w+)", (run / sequence).read_text())[1], **longs)
    header.subjectInformation = ismrmrd.xsd.subjectInformationType(patientName="Müller^Zoë", patientID="P-4711")
    header.subjectInformation.patientBirthdate = "1971-02-03"
    acquisitions = [changed(a, k=np.zeros((a.number_of_samples, 0))) for a in acquisitions]
    axes = Rotation.from_euler("xyz", [20, -15, 100], degrees=True).as_matrix()
    for number, a in enumerate(acquisitions):
        a.read_dir[:], a.phase_dir[:], a.slice_dir[:] = axes
        a.position[:], a.scan_counter, a.measurement_uid = (10, -20, 30), 5 + number, 77
    return header, acquisitions


def pulse(number):
    return ismrmrd.Waveform.from_array(np.arange(6, dtype=np.uint32).reshape(2, 3) + number, time_stamp=number)


def assert_stored(path, acquisitions, waveforms=()):
    with ismrmrd.File(path, "r") as file:
        assert [a.to_bytes() for a in file["dataset"].acquisitions[:]] == [a.to_bytes() for a in acquisitions]
    with ismrmrd.Dataset(path, create_if_needed=False) as file:
        found = [file.read_waveform(n) for n in range(file.number_of_waveforms())] if waveforms else []
        assert [(w.time_stamp, w.data.tolist()) for w in found] == [(w.time_stamp, w.data.tolist()) for w in waveforms]
        assert ElementTree.XML(file.read_xml_header()).findtext(".//{*}patientName") == "Müller^Zoë"


def assert_shows(images, path, largest=4095):
    """Each pixel has to be the NIfTI file's voxel at its own place in the patient, and each voxel has to come once."""
    file = nibabel.load(path)
    expected = file.get_fdata().reshape(*file.shape[:3], 1 + max(image.repetition for image in images), -1)
    found = np.full(expected.shape, np.nan)
    for image in images:
        pixels, meta = image.data[0, 0].T, ismrmrd.Meta.deserialize(image.attribute_string)
        assert pixels.dtype == np.uint16
        axes = np.array([meta["ImageRowDir"], meta["ImageColumnDir"]], float)
        np.testing.assert_allclose(
            [*axes, np.cross(*axes)], [image.read_dir, image.phase_dir, image.slice_dir], atol=1e-6
        )
        offsets_mm = (np.moveaxis(np.indices(pixels.shape), 0, -1) / pixels.shape - 0.5) * image.field_of_view[:2]
        voxels = apply_affine(np.linalg.inv(file.affine), (image.position + offsets_mm @ axes) * [-1, -1, 1])
        np.testing.assert_allclose(voxels, voxels.round(), atol=0.01)
        found[*np.moveaxis(voxels.round().astype(int), -1, 0), image.repetition, image.contrast] = pixels
    assert sum(image.data.size for image in images) == expected.size
    expected -= min(expected.min(), 0)
    np.testing.assert_allclose(found, expected / expected.max() * largest, atol=0.6)


@slow
def test_two_clients_at_once_each_get_what_recon_gives(server, runs, tmp_path):
    scans = {"slices": scan(runs / "slices"), "one": scan(runs / "one", BitsStored=16)}
    first, second = (stream(header, [pulse(1), *readouts, pulse(2)]) for header, readouts in scans.values())
    connections = server.send(*first[:8]), server.send(*second[:8])
    for connection, messages in zip(connections, (first, second), strict=True):
        connection.sendall(b"".join([*messages[8:], CLOSE]))
    answers = list(map(answer, connections))
    for (name, (header, readouts)), found, largest in zip(scans.items(), answers, (4095, 65535), strict=True):
        raw = write_mrd(tmp_path / f"{name}.mrd", header, readouts)
        recon(raw, tmp_path / f"{name}.nii", QUICK, trajectory=runs / name)
        assert_shows(found.images, tmp_path / f"{name}.nii", largest)
        assert_shows(found.images, found.stored.with_name("image.nii.gz"), largest)
        assert_stored(found.stored, readouts, [pulse(1), pulse(2)])
        assert [path.stat().st_mode & 0o777 for path in (found.stored, found.stored.parent)] == [0o600, 0o700]
    images, header = answers[0].images, read_mrd(runs / "slices" / "trajectory.mrd")[0]
    assert [(i.image_index, i.measurement_uid) for i in images] == [(n + 1, 77) for n in range(12)]
    assert images[0].field_of_view[2] == pytest.approx(header.encoding[0].encodedSpace.fieldOfView_mm.z)
    times_ms = [float(ismrmrd.Meta.deserialize(image.attribute_string)["EchoTime"]) for image in images]
    np.testing.assert_allclose(times_ms, np.repeat(header.sequenceParameters.TE, 6), atol=1e-3)


@slow
@pytest.mark.filterwarnings("ignore::SyntaxWarning", "ignore::DeprecationWarning")
def test_a_real_siemens_scan_finds_its_seq_among_others(public_data, runs, tmp_path):
    raw, acquisitions = TwixFile(public_data / "siemens_radial_4_coils.dat"), []
    for readout in raw:
        acquisitions.append(ismrmrd.Acquisition(readout.head.tobytes()))
        acquisitions[-1].data[:] = readout.data
    header = signed(read_mrd(runs / "one" / "raw.mrd")[0], raw.header.vendor_md5)
    header.acquisitionSystemInformation = ismrmrd.xsd.acquisitionSystemInformationType(systemVendor="SIEMENS")
    header.experimentalConditions.H1resonanceFrequency_Hz = raw.header.proton_hz
    with serving(public_data, tmp_path / "received") as server:
        found = server.ask(*stream(header, acquisitions))
    recon(raw.path, tmp_path / "image.nii", trajectory=raw.path.with_suffix(".seq"))
    assert_shows(found.images, tmp_path / "image.nii")


@slow
def test_the_console_chooses_among_the_derived_images_and_nothing_else(server, runs):
    choices = {"signed": "true", "killed": False, "../up": True, "customconfig": "killed"}
    found = server.ask(*stream(*scan(runs / "one"), config="../../up", **choices))
    assert [image.image_series_index for image in found.images] == [1, 2]
    plain, meta = (ismrmrd.Meta.deserialize(image.attribute_string) for image in found.images)
    values = found.images[1].data * float(meta["RescaleSlope"]) + float(meta["RescaleIntercept"])
    is_other = abs(values - (500 * (found.images[0].data / 4095) - 100)) > 0.15
    assert values[is_other].tolist() == [pytest.approx(0, abs=0.1)]  # The one that is not a number.
    assert meta["SeriesDescription"] == "signed"
    assert abs(int(meta["WindowCenter"]) - 150) < 10
    assert 3800 < int(plain["WindowWidth"]) <= 4095
    assert "RescaleSlope" not in plain


@slow
def test_the_boxes_of_the_label_give_their_series_if_the_scan_suits_them(server, runs):
    label = json.loads((Path(__file__).parents[3] / "openrecon/label.json").read_bytes())
    choices = {each["id"]: each["default"] or True for each in label["parameters"]}
    for run, names, lacking in (("one", ["swi", "swi-mip"], "r2star"), ("slices", ["r2star"], "swi")):
        found = server.ask(*stream(*scan(runs / run), **choices))
        series = {ismrmrd.Meta.deserialize(i.attribute_string)["SeriesDescription"]: i for i in found.images}
        assert list(series) == ["sparkling", *names]
        assert f"{lacking} is left out" in found.said
        for name in names:
            images = [image for image in found.images if image.image_series_index == series[name].image_series_index]
            assert_shows(images, found.stored.with_name(f"image-{name}.nii.gz"))


@slow
@pytest.mark.parametrize(
    ("choice", "words"),
    [("killed", "killed for lack of memory"), ("greedy", "memory has run out"), ("buggy", "has failed (ValueError)")],
)
def test_a_failed_reconstruction_loses_neither_the_scan_nor_the_server(server, runs, choice, words):
    header, readouts = scan(runs / "one")
    found = server.ask(*stream(header, readouts, config=choice))
    assert re.search(f"^ERROR .*{re.escape(words)}", found.said, re.MULTILINE)
    assert not found.images
    assert_stored(found.stored, readouts)
    assert "has no readouts" in server.ask().said
    told = [found.said, server.log.read_text(), *map(str, server.log.parent.rglob("*"))]
    assert not re.search("ller|Zo[ë&]|1971-|P-4711", " ".join(told))


@slow
def test_an_unknown_signature_and_a_part_are_told_and_stored(server, runs):
    header, readouts = scan(runs / "one")
    found = server.ask(*stream(signed(header, "ab" * 16), readouts))
    assert re.search(f"ERROR .*{'ab' * 16}, and no run", found.said)
    assert_stored(found.stored, readouts)

    first, *others = sorted((runs / "split").glob("*.seq"))
    header, readouts = scan(runs / "split", first.name)
    found = server.ask(*stream(header, readouts[:20]))
    assert f"part 1 of the {1 + len(others)} of a split sequence" in found.said
    assert not found.images


def test_a_cut_connection_keeps_each_whole_readout(server, runs, tmp_path):
    header, readouts = scan(runs / "one")
    *whole, last = stream(header, readouts)
    before = len(server.log.read_text())
    server.send(*whole, last[:500]).close()
    stored = wait_for(lambda: re.search(r"(?s)was cut.*Stored 9 readouts as (.*?)\n", server.log.read_text()[before:]))
    assert_stored(stored[1], readouts[:-1])


@slow
def test_a_client_that_leaves_after_its_data_still_has_its_image_made(server, runs):
    before = len(server.log.read_text())
    server.send(*stream(*scan(runs / "one")), CLOSE).close()
    folder = wait_for(lambda: re.search(r"client has gone.* All is in (.*)\n", server.log.read_text()[before:]))[1]
    assert nibabel.load(f"{folder}/image.nii.gz").shape == (48, 35, 1)


def largest_readout():
    head = ismrmrd.AcquisitionHeader(number_of_samples=65535, active_channels=65535)
    return struct.pack("<H", 1008) + bytes(head)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (b"GET / HTTP/1.1\r\n" + bytes(5_000_000), "unknown kind 17735"),
        (struct.pack("<H", 1022), "Send raw data"),
        (struct.pack("<HI", 5, 2**32 - 1), "states 4,294,967,295 bytes, and the limit is 10,000,000"),
        (largest_readout(), "the limit is 100,000,000"),
        (text(3, "<ismrmrdHeader/>"), "one header, before its data"),
    ],
    ids=["unknown", "image", "text", "readout", "header"],
)
def test_a_bad_message_is_refused_and_what_came_before_is_stored(server, runs, message, words):
    header, readouts = scan(runs / "one")
    found = server.ask(*stream(header, readouts[:3]), message)
    assert re.search(f"^ERROR .*{words}", found.said)
    assert_stored(found.stored, readouts[:3])


def test_a_stream_without_a_scan_leaves_nothing(server, runs):
    messages, before = stream(*scan(runs / "one")), set(server.log.parent.rglob("*"))
    assert "one header, before its data" in server.ask(*messages[2:]).said
    assert "has no readouts" in server.ask(*messages[:3], text(5, "[" * 100_000), text(2, "<xml/>")).said
    assert set(server.log.parent.rglob("*")) == before


@slow
def test_a_damaged_header_is_told_and_stored(server, runs):
    found = server.ask(text(3, "<ismrmrdHeader>"), *stream(*scan(runs / "one"))[3:])
    assert "is damaged, or not an ISMRMRD file" in found.said
    assert found.stored.is_file()


@slow
def test_after_a_kill_the_next_start_recovers_what_had_come(runs, tmp_path):
    (header, readouts), output = scan(runs / "slices"), tmp_path / "received"
    messages = stream(header, [pulse(1), *readouts[:-1]])
    with serving(runs, output) as server, server.send(*messages):
        [spool] = wait_for(lambda: list(output.glob("*/*")))
        wait_for(lambda: spool.read_bytes().endswith(messages[-1]))
        server.process.kill()
    os.truncate(spool, spool.stat().st_size - 100)  # As if it had come in the middle of a write.
    with serving(runs, output) as server:
        assert f"Recovered {len(readouts) - 2} readouts" in server.log.read_text()
    assert [path.name for path in spool.parent.iterdir()] == ["raw.mrd"]
    assert_stored(spool.with_name("raw.mrd"), readouts[:-2], [pulse(1)])
    with pytest.warns(SparklingWarning, match="lacks 2 of the 120 readouts|missing in 2 of the 12 images"):
        image = recon(spool.with_name("raw.mrd"), tmp_path / "image.nii", QUICK, trajectory=runs).image
    assert correlation(image[..., 1, 0, 0], blobs((48, 35))) > 0.9


@slow
@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="another process's limits cannot be set")
def test_a_failed_write_leaves_the_spool_for_the_next_start(runs, tmp_path):
    (header, readouts), output = scan(runs / "slices"), tmp_path / "received"
    messages = stream(header, readouts)
    with serving(runs, output) as server:
        resource.prlimit(
            server.process.pid, resource.RLIMIT_FSIZE, [len(b"".join([messages[1], *messages[3:]])) - 9] * 2
        )
        assert re.search(r"(?s)cannot be stored: File too large.*is kept as", server.ask(*messages).said)
    with serving(runs, output):
        assert_stored(*output.glob("*/*"), readouts[:-1])


@slow
@pytest.mark.parametrize(("how", "status"), [(signal.SIGINT, 0), (signal.SIGKILL, -9)])
def test_a_full_queue_stores_and_a_reconstruction_ends_with_the_server(runs, plugins, tmp_path, how, status):
    (header, readouts), output = scan(runs / "one"), tmp_path / "received"
    plugins = shutil.copytree(plugins, tmp_path / "plugins")
    with (
        serving(runs, output, *QUICK_FLAGS, "--max-queue", 1, plugins=plugins) as server,
        server.send(*stream(header, readouts, hangs=True), CLOSE),
        server.send(*stream(header, readouts)),
    ):
        [mark] = wait_for(lambda: list(plugins.glob("*.hangs")))
        worker = psutil.Process(int(mark.stem))
        assert "the queue is full, at --max-queue 1" in server.ask(*stream(header, readouts)).said
        server.process.send_signal(how)
        assert server.process.wait() == status
    with suppress(psutil.NoSuchProcess):
        wait_for(lambda: worker.status() == psutil.STATUS_ZOMBIE)
    stored = list(output.glob("*/raw.mrd"))
    assert len(stored) == (3 if how == signal.SIGINT else 2)
    for path in stored:
        assert_stored(path, readouts)


@slow
def test_past_a_limit_one_client_is_refused_and_the_next_is_heard(runs, plugins, tmp_path):
    (header, readouts), limits = scan(runs / "slices"), ("--max-scan-gb", 2e-4, "--max-idle-s", 2, "--max-recon-s", 1)
    with serving(runs, tmp_path / "received", *limits, "--derive", "hangs", plugins=plugins) as server:
        found = server.ask(*stream(header, readouts))
        assert "larger than --max-scan-gb 0.0002" in found.said
        assert 1.8e5 < sum(len(a.to_bytes()) for a in read_mrd(found.stored)[1]) < 2e5
        found = answer(server.send(*stream(header, readouts[:4])))
        assert "nothing came within --max-idle-s 2" in found.said
        assert_stored(found.stored, readouts[:4])
        assert "longer than --max-recon-s 1" in server.ask(*stream(*scan(runs / "one"))).said
    with serving(runs, tmp_path / "full", "--min-free-gb", 1e6) as server:
        with ExitStack() as stack:
            for _ in range(17):
                last = stack.enter_context(server.send())
            assert "16 other clients are connected" in answer(last).said
        wait_for(lambda: "less room than --min-free-gb" in server.ask(*stream(header, readouts)).said)
    assert not list((tmp_path / "full").glob("*/*"))


def test_a_taken_port_or_output_is_refused(sparkling, server, runs):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        said = sparkling("serve", runs, "--port", taken.getsockname()[1], "-o", "new", status=2).stderr
    assert "cannot listen on 127.0.0.1 port" in said
    said = sparkling("serve", runs, "--port", 0, "-o", server.log.with_suffix(""), status=2).stderr
    assert "another command is writing" in said


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"folder": "no-such"}, "no such folder"),
        ({"port": 70_000}, "from 0 to 65535"),
        ({"max_idle_s": 0}, "`max_idle_s=0` should be above 0"),
        ({"max_scan_gb": float("nan")}, "should be above 0"),
        ({"max_queue": 0}, "max_queue"),
        ({"derive": ["nothing"]}, "nothing"),
        ({"settings": ReconSettings(options={"swi.power": 2})}, "not in use"),
    ],
)
def test_bad_arguments_are_refused_at_the_start(tmp_path, arguments, words):
    with pytest.raises(InputError, match=words):
        serve(**{"folder": tmp_path, "port": 0} | arguments)
