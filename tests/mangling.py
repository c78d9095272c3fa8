"""Seeded damage to files, for the tests that no input ends in a traceback."""

import os
import random
import re

from inlm_fem.support.errors import InputError

_TOKEN = re.compile(rb'"[^"\n]*"|[\w.+-]+|.', re.DOTALL)


def mangled(samples, parts, count):
    """Samples in which a few tokens or bytes are replaced, by `parts` or by others of the file."""
    times = int(os.environ.get("INLM_FEM_FUZZ", "1"))
    chance = random.Random(times)
    for trial in range(count * times):
        tokens = _TOKEN.findall(samples[trial % len(samples)])
        for _ in range(chance.choice([1, 1, 2, 4])):
            place, other = chance.randrange(len(tokens)), chance.randrange(len(tokens))
            part, token = chance.choice(parts).encode(), tokens[place]
            stretch = b"".join(tokens[other : other + chance.randrange(20)])
            changed = token[:-1] + chance.randbytes(1)
            tokens[place] = chance.choice([part, part, token + part, stretch, changed])
        whole = b"".join(tokens)
        yield whole[: chance.randrange(len(whole) + 1)] if trial % 11 == 10 else whole


def refused_share(read, contents, path):
    """Any exception but `InputError` passes through, and `path` then holds its cause."""
    refused = []
    for content in contents:
        path.write_bytes(content)
        try:
            read(path)
            refused.append(False)
        except InputError:
            refused.append(True)
    return sum(refused) / len(refused)
