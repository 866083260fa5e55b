"""Measuring the gradient response, and reading it from files."""

import json
from functools import partial

import ismrmrd
import numpy as np
import pytest
from ismrmrd import xsd
from scipy import io

import responses
from references import EXAMPLE_PNS, encounters, played, pypulseq_pns
from scans import run_folder, write_mrd
from small import profile
from sparkling_core import InputError
from sparkling_tools.check import check
from sparkling_tools.girf import fit_response, girf_sequence, load_response
from sparkling_tools.simulate import Conditions, GradientErrors, simulate

QUICK = {"tr_ms": 100, "averages": 1}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return girf_sequence(profile(), tmp_path_factory.mktemp("girf"), **QUICK).paths[0].parent


@pytest.fixture(scope="module")
def ball(folder):
    """The samples of a slice of 9 spins, in Siemens' sign, by pypulseq's reading of the file."""
    import pypulseq as pp

    (sequence := pp.Sequence()).read(str(folder / "sequence.seq"))
    readouts, depths_m = [], np.linspace(-6e-4, 6e-4, 9)
    for block in map(sequence.get_block, sequence.block_events):
        axis, lobe = next(((i, g) for i, g in enumerate((block.gx, block.gy, block.gz)) if g), (0, None))
        if block.rf is not None:
            position_m = block.rf.freq_offset / lobe.amplitude
        if block.adc is not None:
            times, areas = (np.arange(61_000) + 0.5) * 1e-6, np.zeros((61_000, 3))
            areas[:, axis] = 1e-6 * np.interp(times, lobe.delay + lobe.rise_time * np.arange(3), [0, lobe.amplitude, 0])
            sampled = np.round(1e6 * (block.adc.delay + (np.arange(6000) + 0.5) * block.adc.dwell)).astype(int)
            b0, k = responses.filtered(areas).cumsum(0)[sampled - 1][:, [0, 1 + axis]].T
            cycles = np.outer(k, position_m + depths_m) + (b0 + (11 + 400 * position_m) * times[sampled])[:, None]
            readouts.append(np.exp(2j * np.pi * cycles).mean(1) * np.exp(-times[sampled] / 0.05))
    return np.array(readouts)[:, None] * np.array([[0.8], [0.6j]])


def raw_file(path, samples, noise=0.002, directions=None, position=None):
    space = xsd.encodingSpaceType(matrixSize=xsd.matrixSizeType(), fieldOfView_mm=xsd.fieldOfViewMm(x=1, y=1, z=1))
    encoding = xsd.encodingType(
        encodedSpace=space,
        reconSpace=space,
        encodingLimits=xsd.encodingLimitsType(),
        trajectory=xsd.trajectoryType.OTHER,
    )
    header = xsd.ismrmrdHeader(
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=123_000_000),
        acquisitionSystemInformation=xsd.acquisitionSystemInformationType(systemVendor="SIEMENS"),
        measurementInformation=position
        and xsd.measurementInformationType(patientPosition=xsd.patientPositionType(position)),
        encoding=[encoding],
    )
    samples = samples + noise * np.random.default_rng(0).normal(size=(*samples.shape, 2)) @ [1, 1j]
    acquisitions = [ismrmrd.Acquisition.from_array(readout.astype("c8")) for readout in samples]
    for acquisition in acquisitions if directions is not None else ():
        acquisition.read_dir[:], acquisition.phase_dir[:], acquisition.slice_dir[:] = directions
    return write_mrd(path, header, acquisitions)


def test_the_fit_finds_the_response_its_delays_and_its_resonance(sparkling, folder, ball, tmp_path):
    said = sparkling("girf", "fit", raw_file(tmp_path / "b.mrd", ball), "--sequence", folder, "-o", "g.npz").stdout
    found = load_response("g.npz")
    own, b0_m = responses.spectra(found.hz[:1201])
    assert found.hz[1200] == 6000
    assert abs(found.own[:1201] - own).max() < 0.002
    assert abs(found.transfer[:1201, 0] - b0_m).max() < 4e-5
    assert found.resonances_hz == (pytest.approx([900], abs=15), (), ())
    slopes = np.linalg.lstsq(found.hz[:601, None], np.angle(own[:601]))[0][0]
    assert found.delays_us == pytest.approx(-1e6 * slopes / (2 * np.pi), abs=0.02)
    assert "900 Hz" in said
    assert "Usable bandwidth" in said
    assert (tmp_path / "g.png").stat().st_size > 10_000


def test_the_fit_is_on_the_scanner_s_axes_however_the_fov_was_turned(folder, ball, tmp_path):
    """Feet first, the scanner's x runs to the right, y to the front and z to the head."""
    raw = raw_file(tmp_path / "b.mrd", ball, directions=[(0, 1, 0), (-1, 0, 0), (0, 0, 1)], position="FFS")
    found = fit_response(raw, folder, tmp_path / "g.npz").response
    own, b0_m = responses.spectra(found.hz[:600])
    assert abs(found.own[:600] - own[:, [1, 0, 2]]).max() < 0.002
    assert abs(found.transfer[:600, 0] - b0_m[:, [1, 0, 2]] * [1, -1, 1]).max() < 4e-5


def without_a_slice(samples):
    return samples * (np.arange(108) // 2 != 19)[:, None, None]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda samples: samples, {"noise": 1}, "too little signal in the slice at x = \\+20 mm"),
        (lambda samples: 0 * samples, {"noise": 0}, "too little signal"),
        (without_a_slice, {}, "too little signal in the slice at y = -20 mm"),
        (lambda samples: samples, {"noise": 0.05}, "too little signal: the gain of . is uncertain"),
        (np.conj, {}, "other sign.*`conjugate=True`"),
        (abs, {}, "from another sequence"),
        (lambda samples: samples[:50], {}, "has 50 of the 108 readouts"),
        (lambda samples: samples * np.nan, {}, "not finite"),
        (lambda samples: samples, {"directions": [(0.8, 0.6, 0), (-0.6, 0.8, 0), (0, 0, 1)]}, "oblique"),
    ],
)
def test_data_that_gives_no_response_is_refused_with_its_cause(folder, ball, tmp_path, change, options, message):
    with pytest.raises(InputError, match=message):
        fit_response(raw_file(tmp_path / "b.mrd", change(ball), **options), folder, tmp_path / "g.npz")
    assert [path.name for path in tmp_path.iterdir()] == ["b.mrd"]


def test_another_sequence_is_told_by_its_signature_and_a_run_is_not_overwritten(sparkling, folder, tmp_path):
    sparkling("girf", "sequence", "--hardware", "ac84-7t", "-o", "other", "--tr-ms", 100, "--averages", 1)
    sparkling("simulate", "other", "-o", "b.mrd")
    assert "signature" in sparkling("girf", "fit", "b.mrd", "--sequence", folder, "-o", "g.npz", status=2).stderr
    run = run_folder(tmp_path / "run")
    assert "not what" in sparkling("girf", "fit", "b.mrd", "--sequence", run, "-o", "g.npz", status=2).stderr
    assert (
        "would be lost" in sparkling("girf", "sequence", "--hardware", "ac84-7t", "-o", run, "--force", status=2).stderr
    )


@pytest.mark.slow
def test_the_sequence_is_slowed_to_the_pns_limit_and_checked(tmp_path):
    pns = {axis: model | {"scale": 2.5 * model["scale"]} for axis, model in EXAMPLE_PNS.items()}
    made = girf_sequence(hardware := profile(pns=pns), tmp_path, **QUICK)
    sequence, gradient = played(made.paths[0])
    # After the dummy scans, these TRs have the longest triangles along y, which stimulates most.
    assert 40 < 2.5 * pypulseq_pns(gradient[72 * 10_000 : 76 * 10_000]).max() <= 100
    assert len(encounters(sequence, "adc")) == 108
    assert check(tmp_path, hardware).passed
    assert json.loads(made.paths[1].read_text())["passed"]


def test_axis_signs_and_adc_segments_leave_the_fit_alone(tmp_path):
    girf_sequence(profile(axis_signs=[-1, 1, -1], adc_segment_samples=1000), tmp_path, **QUICK)
    errors = GradientErrors.of(response=responses.bonn_file(tmp_path / "true.npy"))
    simulate(tmp_path, tmp_path / "b.mrd", Conditions(noise=0.001), gradient_errors=errors)
    found = fit_response(tmp_path / "b.mrd", tmp_path, tmp_path / "g.npz").response
    own, b0_m = responses.spectra(found.hz[:1200])
    assert abs(found.own[:1200] - own).max() < 0.002
    assert abs(found.transfer[:1200, 0] - b0_m).max() < 4e-5


def mri_gradient(path, hz=None, scale=1.0, stated=1.0):
    hz = np.arange(-3000, 3000) * 10.0 if hz is None else hz
    (own, b0), girf = responses.spectra(hz), np.zeros((len(hz), 16, 3), complex)
    girf[:, 0], girf[:, [1, 2, 3], [0, 1, 2]] = b0, own
    io.savemat(path / "r.mat", {"girf": girf * scale, "freq": hz[:, None] * stated})
    return path / "r.mat"


def girf_reco(path, axes="xyz", dwell=5, key="dwellTime"):
    own = responses.spectra(np.arange(-10_000, 10_000) * 10.0)[0]
    own[0] = np.nan
    for axis in axes:
        io.savemat(
            path / f"2021_G{axis}_Meas1.mat",
            {"GIRF_FT": own[:, "xyz".index(axis), None] * [1.01, 0.99], key: dwell},
        )
    return path / "2021_Gy_Meas1.mat"


def girf_reco_in_khz(path):
    hz = np.arange(-10_000, 10_000) * 10.0
    for axis, own in zip("XYZ", responses.spectra(hz)[0].T, strict=True):
        io.savemat(path / f"GIRF_{axis}.mat", {"GIRF_FT": own[:, None], "freq": hz / 1e3})
    return path / "GIRF_X.mat"


def named_table(path):
    np.savetxt(path / "t.csv", np.load(table(path))[:, [3, 0, 1, 2]], delimiter=",", header="Gz,t (us),Gx,Gy")
    return path / "t.csv"


def table(path, unit=1.0, step=1):
    impulse = responses.filtered(np.outer(np.arange(40_000) == 20, np.ones(3)))[:, 1:]
    np.save(path / "t.npy", np.column_stack([(np.arange(40_000) - 20) * unit, impulse])[20 % step :: step])
    return path / "t.npy"


WITHOUT_B0 = (girf_reco, partial(girf_reco, key="dwellTimeSig"), girf_reco_in_khz, table, named_table)


@pytest.mark.parametrize("write", [lambda path: responses.bonn_file(path / "b.npy"), mri_gradient, *WITHOUT_B0])
def test_every_format_gives_the_same_response(tmp_path, write):
    found = load_response(write(tmp_path)).at(hz := np.arange(0, 10_000, 10.0))
    own, b0_m = responses.spectra(hz)
    assert abs(np.einsum("fii->fi", found[:, 1:]) - own).max() < 1e-3
    assert abs(found[:, 0] - b0_m * (write not in WITHOUT_B0)).max() < 1e-6


def saved(name, **arrays):
    def write(path):
        np.savez(path / name, **arrays) if name.endswith("npz") else np.save(path / name, *arrays.values())
        return path / name

    return write


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: mri_gradient(path, scale=np.nan), "NaN"),
        (lambda path: mri_gradient(path, scale=1000), "gain of 9.*unit"),
        (lambda path: mri_gradient(path, scale=-1), "turns a gradient round"),
        (lambda path: mri_gradient(path, stated=1e-3), "unit of its frequencies Hz, and not kHz"),
        (lambda path: mri_gradient(path, np.arange(200) * 10.0), "too narrow a band: it ends at 1990 Hz"),
        (lambda path: mri_gradient(path, stated=2 * np.pi), "not rad/s"),
        (lambda path: mri_gradient(path, stated=-1), "rings before its cause"),
        (lambda path: mri_gradient(path, scale=np.where(np.arange(6000) > 4000, 1e4, 1)[:, None, None]), "is noise"),
        (
            saved("g.npz", format=1, hz=np.arange(99) * 100.0, transfer=np.ones((99, 4, 3)) * [[0], [1], [1], [1]]),
            "cross",
        ),
        (lambda path: girf_reco(path, "xy"), "other two have to lie beside it"),
        (lambda path: girf_reco(path, dwell=5e-6), "unit should be µs"),
        (lambda path: table(path, unit=1e-3), "unit should be µs"),
        (lambda path: table(path, unit=1e-6), "Is their unit µs"),
        (saved("t.npy", a=[[-400, 0], [0, 1], [400, 0]]), "too narrow a band"),
        (saved("t.npy", a=[[-4, 0], [0, np.nan], [4, 0]]), "NaN"),
        (saved("b.npy", a=np.ones((3, 4, 500), complex)), "500 frequencies"),
        (saved("g.npz", format=2, hz=[0.0], transfer=[1.0]), "format 2"),
        (saved("g.npz", k=[1.0], metadata=[2.0]), "no gradient response"),
        (lambda path: path / "absent.npz", "no such file"),
    ],
)
def test_a_response_that_no_scanner_has_is_refused_by_name(tmp_path, write, message):
    with pytest.raises(InputError, match=message) as refusal:
        load_response(path := write(tmp_path))
    assert str(refusal.value).startswith(str(path))


def test_a_real_scanner_s_response_is_read(public_data):
    found = load_response(public_data / "bonn_girf_10us.npy")
    assert found.hz[-1] == 25_000
    assert (abs(found.delays_us - 3) < 2.5).all()
    assert any(abs(hz - 590) < 50 for hz in found.resonances_hz[0])
