"""How often the 95% interval holds the true BER of BPSK on flat Rayleigh fading.

python scripts/benchmarks/coverage_of_intervals.py
"""

import blindcomm

SEEDS = 200
EBN0_DB = 10


def main() -> None:
    scenario = {
        "symbols": 500,
        "trials": 100,
        "sources": "bpsk",
        "channel": "rayleigh",
        "sweep": {"ebn0_db": [EBN0_DB], "seed": list(range(SEEDS))},
        "receivers": ["mmse"],
    }
    table, true = blindcomm.run(scenario).table, (1 - (1 + 10 ** (-EBN0_DB / 10)) ** -0.5) / 2
    held = (table.ber_low <= true) & (true <= table.ber_high)
    width = table.ber_high - table.ber_low
    print(f"True BER {true:.5f}; mean of the runs {table.ber.mean():.5f}")
    print(f"The interval holds it in {held.sum()} of {SEEDS} runs")
    for name, ratio in (("true", width / true), ("run's own", width / table.ber)):
        narrow = (ratio < 2).sum()
        print(
            f"Its width over the {name} BER: median {ratio.median():.2f}, below 2 in {narrow} runs"
        )


if __name__ == "__main__":
    main()
