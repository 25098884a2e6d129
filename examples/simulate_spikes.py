"""Write the README's sample: the spike times of 24 simulated head-direction cells, as CSV."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

SECONDS, STEP, N_CELLS = 300, 0.002, 24


def main(path: Path) -> None:
    rng, times = np.random.default_rng(0), np.arange(0, SECONDS, STEP)
    heading = rng.normal(0, 0.75 * np.sqrt(STEP), (len(times), 1)).cumsum(axis=0)
    tuning = np.exp(3 * (np.cos(heading - rng.uniform(0, 2 * np.pi, N_CELLS)) - 1))
    hertz = 0.5 + rng.uniform(10, 30, N_CELLS) * tuning
    steps, units = np.nonzero(rng.random(hertz.shape) < hertz * STEP)
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"unit": units, "spike_time": times[steps].round(3)}).to_csv(path, index=False)
    print(f"Wrote {len(units):,} simulated spikes to {path}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
