"""Survey files for tests."""

import numpy as np


def line(count=12, spacing=2.0):
    return np.column_stack([spacing * np.arange(count), np.zeros(count)])


def dipoles(count=12, levels=4):
    steps = range(1, levels + 1)
    return np.array([(i + 1, i, i + n + 1, i + n + 2) for n in steps for i in range(count - n - 2)])


def wenner(count=12):
    steps = range(1, count // 3 + 1)
    return np.array([(i, i + 3 * a, i + a, i + 2 * a) for a in steps for i in range(count - 3 * a)])


def unified(path, positions, arrays, axes=None, **columns):
    """Electrodes count from 0 here, and -1 is at infinity."""
    axes = axes or ("x z" if positions.shape[1] == 2 else "x y z")
    values = [np.broadcast_to(column, len(arrays)) for column in columns.values()]
    blocks = {
        axes: positions,
        " ".join([*"abmn", *columns]): np.column_stack([arrays + 1, *values]),
    }
    lines = []
    for titles, rows in blocks.items():
        lines += [str(len(rows)), f"# {titles}"]
        lines += [" ".join(f"{value:.12g}" for value in row) for row in rows]
    path.write_text("\n".join(lines) + "\n")
    return path


def readings(potential, positions, arrays):
    """From potential(source, receiver) of a unit current."""

    def between(i, j):
        return 0.0 if -1 in (i, j) else potential(positions[i], positions[j])

    return np.array(
        [between(a, m) - between(a, n) - between(b, m) + between(b, n) for a, b, m, n in arrays]
    )


def half_space(source, receiver):
    """Of 1 ohm m below z = 0."""
    image = np.r_[source[:-1], -source[-1]]
    return sum(1 / np.linalg.norm(each - receiver) for each in (source, image)) / (4 * np.pi)
