"""What a receiver did with one burst, in six panels."""

from matplotlib.figure import Figure

from blindcomm.drawing.axes import colour, say
from blindcomm.engine.replay import Replay
from blindcomm.numerics.arrays import decibels
from blindcomm.report.figures import save
from blindcomm.report.style import house_style, literal


def render_replay(replay: Replay, suffix: str) -> bytes:
    """The figure as the bytes of a PNG, SVG or PDF file."""
    burst, score = replay.score.burst, replay.score
    with house_style():
        figure = Figure((11, 6.8), layout="constrained")
        received, channel, learning, output, response, error = figure.subplots(2, 3).ravel()
        burst.plot(received)
        burst.plot(channel, "channel")
        learning.set(title="Learning curve", xlabel="Symbols seen", ylabel="ISI (dB)")
        if replay.learning is None:
            say(learning, "This receiver gives none.")
        else:
            learning.plot(replay.learning[0], decibels(replay.learning[1]), color=colour(0))
        score.plot(output)
        score.plot(response, "response")
        score.plot(error, "error")
        figure.suptitle(literal(replay.title, 141))
        return save(figure, suffix)
