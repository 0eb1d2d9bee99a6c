"""The faults of a field crew, planted in shots at random places and with random sizes."""

import numpy as np

KINDS = ("hum", "noisy", "weak", "spiked", "clipped", "rails", "copy", "misplaced", "reversed")


def plant(data, kind, receiver, random, shot=0):
    """Spoil one receiver of `data` in place, and return the rows of the components spoilt."""
    labels, time = list(data["component"].values), data["time"].values
    row = labels.index("z") if kind == "reversed" else int(random.integers(len(labels)))
    while not data.values[shot, :, row].any():
        row -= 1
    gather = data.values[shot]
    trace, sign = gather[receiver, row], random.choice([-1, 1])
    rms, peak = trace.std(), np.abs(trace).max()
    if kind == "hum":
        line = random.choice([50, 60]) + random.uniform(-0.05, 0.05)
        trace += (
            rms * random.uniform(0.3, 3) * np.sin(2 * np.pi * line * time + random.uniform(0, 7))
        )
    elif kind == "noisy":
        trace += rms * random.uniform(1, 10) * random.normal(size=trace.size)
    elif kind == "weak":
        trace *= 10 ** random.uniform(-3, -1)
    elif kind == "spiked":
        trace[random.integers(trace.size, size=2)] += sign * peak * random.uniform(2, 20)
    elif kind == "clipped":
        limit = peak * random.uniform(0.1, 0.5)
        trace[:] = trace.clip(-limit, limit)
    elif kind == "rails":
        trace[random.integers(1, trace.size * 2 // 3) :][: trace.size // 3] = sign * 3 * peak
    elif kind == "copy":
        trace[:] = sign * gather[receiver - 1, row]
    elif kind == "reversed":
        trace *= -1
    else:
        # The station stands some places on from where its header says.
        away = int(random.integers(3, 7))
        x = data["receiver_x"].values.reshape(-1, len(gather))[shot * (data["receiver_x"].ndim - 1)]
        x[receiver] += sign * away * np.median(np.abs(np.diff(x)))
        return list(range(len(labels)))
    return [row % len(labels)]
