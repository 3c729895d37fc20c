import numpy as np
import pytest

from blindcomm.link.modulations import make_alphabet
from blindcomm.receivers.convergence.model import OutputModels, gather


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "8psk", "16qam", "64qam"])
def test_each_point_is_counted_as_often_as_it_was_sent(name):
    alphabet = make_alphabet(name)
    labels = np.random.default_rng(0).integers(len(alphabet.points), size=(3, 2500))
    y = alphabet.points[labels].astype(np.complex64)
    found = gather(y, 7, 2407, OutputModels(alphabet, np.array([8.0, 40.0, 8.0])))
    assert found.counts.tolist() == [np.bincount(row[7:2407]).tolist() for row in labels]
