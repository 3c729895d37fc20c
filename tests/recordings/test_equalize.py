from pathlib import Path

import numpy as np
import pytest
import sigmf
import soundfile
from scipy.io import loadmat

import blindcomm
from blindcomm.link.modulations import make_alphabet
from blindcomm.recordings import picture, writers
from blindcomm.recordings.frontend import acquire
from blindcomm.recordings.stream import join
from scripts.benchmarks.weak_recordings import SYMBOL_RATES, count_frames
from tests.recordings.air import ECHOES, burst, coherent_capture, noisy
from tests.recordings.files import RATE, WRITERS
from tests.signals import aligned, complex_gaussian, constellation, sinr_db, symbol_error_rate

SATELLITES = Path(__file__).parents[3] / "shared" / "data" / "satellites"
SPS = 2.5


@pytest.fixture
def command(shell):
    """Gives a command's status and all that it printed."""

    def run(line):
        status, out, error = shell(line)
        return status, out + error

    return run


@pytest.fixture(scope="module")
def qpsk():
    rng = np.random.default_rng(0)
    sent, x = burst(rng, "qpsk", 1500, SPS, carrier=0.13, ppm=50, gap=300, paths=ECHOES)
    return sent, 0.25 * noisy(rng, x, 24, SPS)[None]


def holds(y, sent, modulation):
    """Whether every sent symbol, from the first to the last, is decided rightly somewhere in y."""
    alphabet = make_alphabet(modulation)
    turns = np.exp(2j * np.pi * np.arange(alphabet.symmetry) / alphabet.symmetry)
    found = alphabet.labels(y).tobytes()
    return any(alphabet.labels(sent * turn).tobytes() in found for turn in turns)


@pytest.mark.parametrize("name", WRITERS)
def test_a_burst_in_each_format_gives_back_its_bits(command, qpsk, name):
    sent, x = qpsk
    WRITERS[name][0](Path(name), x)
    rate = f"--symbol-rate {RATE / SPS}" if WRITERS[name][1] else f"--sps {SPS}"
    status, text = command(
        f"equalize {name} --modulation qpsk {rate} --out y.npy --bits b.npy --no-plot"
    )
    assert status == 0, text
    assert "status: converged" in text
    bits = np.load("b.npy")
    assert bits.shape == (1, 2 * np.load("y.npy").shape[1])
    assert holds(make_alphabet("qpsk").points[bits.reshape(-1, 2) @ [2, 1]], sent[0], "qpsk")


def test_each_burst_of_a_mono_wav_is_acquired_afresh(command):
    rng = np.random.default_rng(1)
    bursts = [
        burst(rng, "16qam", 2500, 8, 1.9, 0.005, 50, gap=400, paths=ECHOES),
        burst(rng, "16qam", 1500, 8, 2.3, -0.005, -80, gap=400, paths={0: 1, 1.4: -0.4}),
    ]
    x = noisy(rng, np.r_[bursts[0][1], 0.5 * bursts[1][1]], 34, 8).real
    soundfile.write("x.wav", 0.2 * x + 0.05, 48000)
    status, text = command("equalize x.wav --modulation 16qam --out y.npy")
    assert status == 0, text
    assert float(text.split("Estimated symbol rate: ")[1].split()[0]) == pytest.approx(6000, abs=2)
    y = np.load("y.npy")
    assert y.shape[1] < 4150
    assert all(holds(y[0], sent[0], "16qam") for sent, _ in bursts)
    assert Path("y.png").read_bytes().startswith(b"\x89PNG")


def test_the_summary_has_carrier_clock_and_evm(qpsk):
    found = blindcomm.equalize_recording(qpsk[1], modulation="qpsk", sps=SPS, symbol_rate=1e4)
    (only,) = found.bursts
    assert only.carrier == pytest.approx(1300, abs=3)
    assert only.clock_ppm == pytest.approx(50, abs=15)
    assert only.evm_db == pytest.approx(-23.5, abs=1.5)
    assert f"{only.evm_db:.1f}" in str(found)
    assert found.bits.shape == (1, 2 * only.symbols.stop)


def test_a_band_that_the_sample_rate_cuts_short_costs_nothing():
    rng = np.random.default_rng(9)
    sent, x = burst(rng, "16qam", 3000, 1.25, 0.01, ppm=50, rolloff=0.2)
    found = blindcomm.equalize_recording(noisy(rng, x, 22, 1.25), modulation="16qam", sps=1.25)
    assert found.status == "converged"
    assert sinr_db(found.symbols[0], sent) == pytest.approx(22, abs=0.4)


def test_real_baseband_pam():
    rng = np.random.default_rng(2)
    sent, x = burst(rng, "4pam", 3000, 6.4, ppm=100, paths={0: 1, 1.2: 0.4})
    x = (x * np.exp(-0.5j * np.angle(np.mean(x**2)))).real + 0.05 * rng.standard_normal(len(x))
    found = blindcomm.equalize_recording(x + 2, modulation="4pam", sps=6.4)
    assert "real baseband" in str(found)
    assert holds(found.symbols[0], sent[0], "4pam")


def test_two_polarizations_of_64qam_from_an_oscilloscope():
    # 64-QAM in white noise at this 22 dB has 1.05% of symbol errors.
    sent, channels = coherent_capture(np.random.default_rng(3), 5000)
    found = blindcomm.equalize_recording(channels, modulation="64qam", sources=2, sps=2.5)
    assert {aligned(y, sent)[0] for y in found.symbols} == {0, 1}
    assert all(symbol_error_rate(y, sent, "64qam") < 0.025 for y in found.symbols)


def test_blocks_join_without_a_seam(monkeypatch):
    monkeypatch.setattr(acquire, "BLOCK", 2500)
    rng = np.random.default_rng(4)
    sent, x = zip(*(burst(rng, "qpsk", 5000, 3, 0.2, 0.01, 300) for _ in range(2)), strict=True)
    x = noisy(rng, np.array([[1, 0.6j], [-0.5, 1j]]) @ x, 25, 3)
    found = blindcomm.equalize_recording(x, modulation="qpsk", sources=2, sps=3)
    assert found.status == "converged"
    assert all(any(holds(y, a[0], "qpsk") for y in found.symbols) for a in sent)


def test_join_undoes_order_delay_rotation_and_mirror():
    sent = np.random.default_rng(5).choice(constellation("16qam"), (2, 3000))
    new = np.array([1j * sent[1, 1003:2903], sent[0, 990:2890].conj()])
    joined, _, recognised = join(sent[:, 1000:1800], new, make_alphabet("16qam"))
    assert recognised
    np.testing.assert_allclose(joined[:, :1500], sent[:, 1384:2884], atol=1e-12)
    assert not join(sent[:, :800], new, make_alphabet("16qam"))[2]


@pytest.mark.parametrize("sps", [1, None])
def test_sources_without_an_alphabet_are_separated_sample_by_sample(sps, tmp_path):
    rng = np.random.default_rng(6)
    sources = rng.laplace(size=(2, 5000))
    x = [[1, 0.5], [0.7, -1]] @ sources
    found = blindcomm.equalize_recording(x, "jade", sps=sps, plot=tmp_path / "y.png")
    assert ("No symbol rate shows" in str(found)) == (sps is None)
    assert found.symbols.shape == (2, 5000)
    assert abs(np.corrcoef(found.symbols, sources)[:2, 2:]).max(axis=0).min() > 0.99


def test_the_summary_says_why_a_separator_did_not_converge():
    x = np.random.default_rng(6).standard_normal((3, 5000))
    found = blindcomm.equalize_recording(x, "jade", sps=1, sources=3)
    assert found.status == "not converged"
    assert "jade did not converge: not separable" in str(found)


@pytest.mark.parametrize("receiver", ["auto", "none"])
def test_noise_is_not_converged(receiver):
    x = complex_gaussian(np.random.default_rng(7), 6000)
    found = blindcomm.equalize_recording(x, receiver, modulation="qpsk", sps=4)
    assert found.status == "not converged"
    assert "No symbol clock" in str(found)


def test_a_wrong_rate_is_told_the_right_one(qpsk):
    found = blindcomm.equalize_recording(qpsk[1], "none", modulation="qpsk", sps=3)
    assert float(str(found).split("one does at --sps ")[1].split()[0]) == pytest.approx(SPS, 1e-3)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_noise_free_bursts_in_digital_silence_at_any_scale(scale):
    sent, x = burst(np.random.default_rng(8), "qpsk", 600, 4, 0.1)
    x = scale * np.r_[np.zeros(9000), x, np.zeros(300_000), x, np.zeros(50)]
    found = blindcomm.equalize_recording(x, "none", modulation="qpsk", sps=4)
    assert [holds(found.symbols[0, b.symbols], sent[0], "qpsk") for b in found.bursts] == [True] * 2


def test_outputs_by_suffix(tmp_path, qpsk, monkeypatch):
    def run(out):
        return blindcomm.equalize_recording(
            np.r_[qpsk[1], qpsk[1][:, ::-1]], "none", modulation="qpsk", sources=2, sps=SPS,
            sample_rate=RATE, out=tmp_path / out,
        ).symbols  # fmt: skip

    assert np.array_equal(run("y.npy"), np.load(tmp_path / "y.npy"))
    assert np.array_equal(run("y.mat"), loadmat(tmp_path / "y.mat")["symbols"])
    for name in ("y.sigmf-meta", "z.sigmf"):
        symbols, file = run(name), sigmf.fromfile(tmp_path / name)
        file.validate()
        assert np.array_equal(symbols, file.read_samples().T)
        assert file.get_global_field("core:sample_rate") == RATE / SPS
    monkeypatch.setattr(writers, "_LARGEST_V5", 0)
    assert np.array_equal(run("v73.mat"), blindcomm.read_recording(tmp_path / "v73.mat").read())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("x.npy --symbol-rate 9600", "no sample rate in it; give --sample-rate"),
        ("x.npy --sps 0.5", "1 to 10,000 samples a symbol"),
        ("x.npy --sps nan", "sps"),
        ("x.npy --sps 4 --symbol-rate 1 --sample-rate 8", "contradicts"),
        ("x.npy --sps 2.5 --carrier 3000", "--carrier must lie within"),
        ("x.npy --sps 2000", "too short"),
        ("x.npy --sps 2.5 --receiver mmse", "reference"),
        ("x.npy --sps 2.5 --receiver cma --set tap=3", "did you mean 'taps'"),
        ("x.npy --sps 2.5 --receiver sea --set taps=4000", "fewer samples"),
        ("x.npy --sps 2.5 --bits b.xyz", "must end in"),
        ("x.npy --sps 2.5 --bits x.npy", "overwrite"),
        ("x.npy --sps 2.5 --plot no/p.png", "cannot be written"),
        ("real.npy --sps 1", "samples are real"),
        ("nan.npy --sps 2.5", "sample 5,000 of sensor 0 is NaN"),
        ("zero.npy --sps 2.5", "zero"),
        ("absent.wav", "cannot be read"),
    ],
)
def test_bad_input_names_its_cause_and_leaves_the_folder_as_it_was(command, qpsk, flags, cause):
    x = qpsk[1][0]
    for name, values in {
        "x": x,
        "real": x.real,
        "nan": np.r_[x[:5000], np.nan],
        "zero": 0 * x,
        "y": [1],
    }.items():
        np.save(name, values)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, text = command(f"equalize {flags} --modulation qpsk --out y.npy")
    assert (status, text.count("\n")) == (2, 1), text
    assert cause in text
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_interruption_while_writing_leaves_no_output(command, qpsk, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(picture, "draw_picture", interrupt)
    np.save("x.npy", qpsk[1])
    line = "equalize x.npy --modulation qpsk --sps 2.5 --receiver none --out y.sigmf-meta"
    assert command(line)[0] == 130
    assert [path.name for path in Path().iterdir()] == ["x.npy"]


@pytest.mark.parametrize(("out", "sps"), [("b.sigmf-meta", 1), ("b.sigmf", 4)])
def test_an_exported_burst_equalizes_to_the_symbols_beside_it(command, out, sps):
    Path("link.yaml").write_text(
        f"symbols: 1500\nsps: {sps}\nsources: qpsk\nreceivers: [none]\nsweep: {{snr_db: [5, 25]}}\n"
        "channel: {type: rayleigh, sensors: 2, length: 2}\nimpairments: {carrier_offset: 0.01}"
    )
    assert command(f"export link.yaml --out {out} --trial 3")[0] == 0
    file = sigmf.fromfile(out)
    file.validate()
    assert (file.num_channels, file.get_global_field("blindcomm:snr_db")) == (2, 25)
    assert command(f"equalize {out} --modulation qpsk --sps {sps} --out y.npy --no-plot")[0] == 0
    sent = sigmf.fromfile(out.replace("b.", "b-sent.")).read_samples()
    assert len(sent) == 1500
    assert holds(np.load("y.npy")[0], sent, "qpsk")
    assert command(f"export link.yaml --out {out} --point 2")[0] == 2


@pytest.mark.skipif(not SATELLITES.exists(), reason="the public recordings are not here")
@pytest.mark.parametrize("name", SYMBOL_RATES)
def test_satellites(name):
    path, rate = SATELLITES / f"{name}.wav", SYMBOL_RATES[name]
    found = blindcomm.equalize_recording(path, modulation="bpsk", symbol_rate=rate)
    assert count_frames(found.symbols) >= 1
    assert found.status == "converged"
