"""Seeded damage, for fuzzing parsers."""


def mutated(data, rng, fragments):
    """``data`` with a few spans replaced by random bytes, telling fragments or its own parts."""
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at, source = rng.randrange(len(data)), rng.randrange(len(data))
        choices = [b"", rng.randbytes(1), rng.choice(fragments), data[source : source + 40]]
        data[at : at + rng.choice([0, 1, 1, 9, 60])] = rng.choice(choices)
    return bytes(data)
