"""Plain-Python twins of the hash and the sketches, written from docs/ and not from the kernels."""

import datetime as dt
import decimal
import math
import struct
import uuid
from collections import Counter
from fractions import Fraction

import xxhash

MASK = 2**64 - 1
GOLDEN = 0x9E3779B97F4A7C15
TEXT, BYTES, INTEGER, FLOAT, DECIMAL, NAIVE, ZONED, DURATION, TIME = range(9)
PERIOD, INTERVAL, NESTED, MISSING = range(9, 13)


def mix(x):
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & MASK
    x = (x ^ x >> 27) * 0x94D049BB133111EB & MASK
    return x ^ x >> 31


def hash_as(kind, data, seed=0):
    return xxhash.xxh3_64_intdigest(data, mix(seed) ^ mix(kind * GOLDEN & MASK))


def words(number):
    size = 8
    while not -(2 ** (8 * size - 1)) <= number < 2 ** (8 * size - 1):
        size += 8
    return number.to_bytes(size, "little", signed=True)


def hash_items(kind, items, seed=0):
    return hash_as(kind, b"".join(struct.pack("<Q", hash_value(x, seed)) for x in items), seed)


def hash_value(value, seed=0):
    if value is None or value != value:
        return hash_as(MISSING, b"", seed)
    if isinstance(value, list | tuple | dict):
        return hash_items(NESTED, value.values() if isinstance(value, dict) else value, seed)
    return hash_as(*canonical(value), seed)


def canonical(value):
    if isinstance(value, str):
        return TEXT, value.encode(errors="surrogatepass")
    if isinstance(value, bytes | uuid.UUID):
        return BYTES, getattr(value, "bytes", value)
    if isinstance(value, float) and not value.is_integer():
        return FLOAT, struct.pack("<d", value)
    if isinstance(value, int | float | decimal.Decimal):
        exact, scale = Fraction(value), 0
        while exact.denominator > 1:
            exact, scale = exact * 10, scale + 1
        return (
            (DECIMAL, words(scale) + words(int(exact))) if scale else (INTEGER, words(int(exact)))
        )
    if isinstance(value, dt.timedelta):
        kind, span = DURATION, value
    elif isinstance(value, dt.time):
        kind, span = TIME, dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    elif not isinstance(value, dt.datetime):
        kind, span = NAIVE, value - dt.date(1970, 1, 1)
    elif value.tzinfo:
        kind, span = ZONED, value - dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
    else:
        kind, span = NAIVE, value - dt.datetime(1970, 1, 1)
    return kind, words(1000 * (span // dt.timedelta(microseconds=1)))


def cell(family, parameters, body, version=1):
    """Stored bytes with a correct checksum."""
    encoded = bytearray()
    for number in parameters:
        while number > 127:
            encoded.append(number & 127 | 128)
            number >>= 7
        encoded.append(number)
    return sealed(b"\xdfS" + struct.pack("<BBH", version, family, len(encoded)) + encoded + body)


def sealed(data):
    return bytes(data) + struct.pack("<I", xxhash.xxh3_64_intdigest(bytes(data)) & 0xFFFFFFFF)


def distinct_cell(values, precision, seed=0):
    hashes = {hash_value(value, seed) for value in values}
    tokens = sorted({h >> 38 << 6 | 38 - (h % 2**38).bit_length() for h in hashes})
    if len(tokens) <= 2**precision // 4:
        body = b"\0" + struct.pack(f"<{len(tokens)}I", *tokens) if tokens else b""
        return cell(1, [precision, seed], body)
    ranks = [set() for _ in range(2**precision)]
    for h in hashes:
        index, rest = divmod(h, 2 ** (64 - precision))
        ranks[index].add(65 - precision - rest.bit_length())
    registers = [(s and 4 * max(s) + 2 * (max(s) - 1 in s) + (max(s) - 2 in s)) or 0 for s in ranks]
    return cell(1, [precision, seed], b"\1" + bytes(registers))


def f2_cell(values, weights, width, depth):
    totals = Counter()
    for value, weight in zip(values, weights, strict=True):
        totals[hash_value(value)] += weight
    if len(totals) <= width * depth // 2:
        pairs = b"".join(struct.pack("<Qq", *pair) for pair in sorted(totals.items()) if pair[1])
        return cell(2, [width, depth, 0], pairs and b"\0" + pairs)
    counters = [0] * (width * depth)
    for row in range(depth):
        for h, weight in totals.items():
            mixed = h * (mix((row + 1) * GOLDEN & MASK) | 1) & MASK
            bucket = (mixed >> 31) % 2**32 * width >> 32
            counters[row * width + bucket] += -weight if mixed >> 63 else weight
    return cell(2, [width, depth, 0], b"\1" + struct.pack(f"<{len(counters)}q", *counters))


def ultraloglog_estimate(registers):
    """Maximum likelihood by bisection."""
    last = 64 - int(math.log2(len(registers)))
    clear, hit = 0.0, []
    for register in registers:
        top = register >> 2
        clear += 2.0**-top if top <= last else 0
        for rank, is_set in ((top, True), (top - 1, register & 2), (top - 2, register & 1)):
            if rank > 0 and is_set:
                hit.append(2.0 ** -min(rank, last))
            elif rank > 0:
                clear += 2.0**-rank
    low, high = 1e-9, 1e19
    for _ in range(100):
        load = math.sqrt(low * high)
        slope = sum(p / math.expm1(min(load * p, 700)) for p in hit) - clear
        low, high = (load, high) if slope > 0 else (low, load)
    return len(registers) * low / (1 + 0.48147376527720065 / len(registers))
