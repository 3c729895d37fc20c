"""The largest link that a scenario or a recording may describe."""

MAX_BURST_BYTES = 2 << 30
MAX_LENGTH = 1024  # of a channel, in symbols
MAX_SENSORS = 64
MAX_SOURCES = 64
MAX_SPS = 64
