"""Everything that makes a burst: sources, pulse, channel, impairments and noise."""
