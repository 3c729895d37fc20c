"""report.html as text."""

import re
from pathlib import Path

import pytest

import blindcomm
from blindcomm.receivers.catalog import receiver_types
from blindcomm.report.description import link_words
from blindcomm.report.page import page
from blindcomm.results.comparison import Comparison
from blindcomm.results.ranking import crossing
from tests.report.runs import AWKWARD, awkward, run, usual, words


def read(results):
    return words(page(Comparison([results]), {}))


def test_the_page_tells_the_story_in_order():
    text = read(usual())
    parts = [
        "One QPSK source sends bursts of 400 symbols over a fixed channel of 2 paths to one sensor",
        *("Receivers 2 blind, 1 reference", "The best blind receiver is cma", "95% intervals"),
        *("Ranking", "Paired", "More figures", "Constellations", "Worst trials", "numpy"),
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert "interrupted" not in text


def test_the_finding_gives_the_snr_that_each_receiver_needs():
    rows = dict(list(usual().table.groupby("receiver")))
    cma, mmse = (crossing(rows[label], "snr_db", 1e-3).level_db for label in ("cma", "mmse"))
    assert f"it reaches a BER of 0.001 at an SNR of {cma:.1f} dB" in read(usual())
    assert f"The best reference, mmse, needs {mmse:.1f} dB" in read(usual())


def test_the_finding_claims_no_lead_that_the_trials_do_not_show():
    text = read(run(receivers={"a": {"type": "none"}, "b": {"type": "none"}}, trials=3))
    assert "The trials do not show which of a and b is best" in text
    assert "The best" not in text


def test_the_sentence_names_all_that_the_link_has_and_what_is_swept():
    results = run(
        sources=[{"modulation": "16qam", "entropy": 3.5}, {"modulation": "bpsk", "count": 2}],
        channel={"type": "rayleigh", "length": 2, "doppler": 1e-4},
        impairments={"carrier_offset": 1e-3},
        pilots={"first": 8},
        noise="impulsive",
        interference={"type": "tone", "sir_db": 15},
        sweep={"snr_db": [10], "channel.sensors": [3, 4], "symbols": [100, 200]},
        receivers=["mmse"],
        trials=1,
    )
    assert link_words(results).sentences == (
        "One 16-QAM source (shaped to 3.5 bits) and two BPSK sources send bursts of 100 to 200 "
        "symbols over a Rayleigh fading channel of 2 paths that moves (Doppler 0.0001 of the "
        "symbol rate) to three sensors or four sensors, at one sample a symbol, in impulsive noise "
        "with a tone at 15 dB SIR. The pilots are the first 8 symbols. The radios have a carrier "
        "offset of 0.001 of the symbol rate. Each point has 1 burst; the SNR is 10 dB; "
        "channel.sensors is 3 or 4; symbols is 100 or 200."
    )


def test_each_receiver_says_what_it_adds_and_what_it_was_told():
    receivers = {"sea": {}, "plain": {"type": "sea", "textbook": True}, "mlse": {"states": 2}}
    text = read(run(receivers=receivers | {"trained": {}}, pilots={"first": 16}, trials=1))
    sea, plain, mlse, trained = text.partition("A blind receiver gets")[2].split(" type: ")[1:5]
    assert receiver_types()["sea"].default_adds[:30] in sea
    assert sea.endswith("plain (textbook)")
    assert "with nothing added" in plain
    assert "told the channel" in mlse
    assert "On 5 of 5 bursts the trellis had more states" in mlse
    assert mlse.endswith("trained (semi-blind)")
    assert "told the pilots" in trained


def test_a_store_of_the_first_release_has_a_whole_page():
    results = blindcomm.load_results(Path(__file__).parents[1] / "results" / "release_0_1_0")
    text = page(Comparison([results]), {})
    assert "over a Rayleigh fading channel of 2 paths to two sensors" in words(text)
    assert "An earlier release ran it" in text
    assert re.findall(r'class="chart" id="(\w+)"', text) == ["ber", "isi", "learning"]


def test_the_worst_trial_is_that_with_the_most_errors_at_the_highest_snr_with_any():
    trial = usual().trials("none", 2)["bit_errors"].idxmax()
    assert usual().table.query("receiver == 'none' and bit_errors > 0")["point"].max() == 2
    commands = re.findall(
        r"--receiver none --point \d+ --trial \d+", page(Comparison([usual()]), {})
    )
    assert commands[0] == f"--receiver none --point 2 --trial {trial}"


@pytest.mark.parametrize("view", [lambda r: page(Comparison([r]), {}), lambda r: r._repr_html_()])
def test_labels_stay_text_and_nothing_comes_from_elsewhere(view):
    text = view(awkward())
    assert all(label.strip() in words(text) for label in AWKWARD)
    assert not re.search(r"<script>alert|<i>|<link|url\(|src=\"(?!data:)", text)
    assert set(re.findall(r"https?:[^\"]*", text)) <= {"http://www.w3.org/2000/svg"}


def test_an_extractor_among_several_sources_is_marked():
    channel = {"type": "rayleigh", "sensors": 3, "length": 1}
    results = run(sources={"count": 2}, channel=channel, trials=1, receivers=["cma", "none"])
    text = words(page(Comparison([results]), {}))
    assert "cma (one source)" in text
    assert "none (one source)" not in text
