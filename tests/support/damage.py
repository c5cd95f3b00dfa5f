"""Random damage. DFSKETCH_FUZZ_ROUNDS and DFSKETCH_FUZZ_SEED give a longer or different pass."""

import os

ROUNDS = int(os.environ.get("DFSKETCH_FUZZ_ROUNDS", "150"))
SEED = os.environ.get("DFSKETCH_FUZZ_SEED", "0")
EDGES = [0, 1, 2, 3, 4, 7, 8, 16, 21, 26, 63, 64, 127, 128, 254, 255]


def alter(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        at = rng.randrange(min(len(data), rng.choice([12, 44, len(data)])) or 1)
        size = rng.choice([1, 1, 1, 4, 8, 16])
        patch = rng.choice([rng.randbytes(size), bytes([rng.choice(EDGES)]) * size])
        match rng.randrange(8):
            case 0:
                del data[at : at + size]
            case 1:
                data[at:at] = patch
            case 2:
                data[at:] = patch[:1] * len(data[at:])
            case _:
                data[at : at + size] = patch[: len(data) - at]
    return bytes(data)
