import numpy as np
import pytest
from matplotlib.tri import LinearTriInterpolator, Triangulation

from inlm_fem.report.painting import Painter
from inlm_fem.report.scene import Field, Layer, Scene, Surface
from inlm_fem.report.sheet import Easel
from inlm_fem.report.tiles import Chart, Trace


@pytest.mark.parametrize("count", [12, 5000])
def test_each_pixel_has_the_colour_of_the_field_at_its_centre(count):
    """Triangles far larger and smaller than a pixel, some beyond the image, some with no value."""
    random = np.random.default_rng(count)
    points, values = random.uniform(-10, 60, (count, 2)), random.uniform(0, 1, count)
    values[::11] = np.nan
    mesh = Triangulation(*points.T)
    image = Painter()(
        Scene((64, 40), [Layer(Surface(points, mesh.triangles, Field(values)), "gray")])
    )
    centres = np.meshgrid(np.arange(64) + 0.5, np.arange(40)[::-1] + 0.5)
    expected = LinearTriInterpolator(mesh, values)(*centres).filled(np.nan)
    assert 0.1 < np.isnan(expected).mean() < 0.9
    np.testing.assert_allclose(image[..., 0] / 255, np.nan_to_num(expected, nan=1), atol=0.01)


def test_a_tile_leaves_no_trace_on_the_next():
    x = np.array([0, 1e-3, 1, 1e3])
    plain = Chart("a", ("b", "c"), [Trace(np.arange(3), np.array([5, 7, 6]))])
    traces = [Trace(x, x + 1, label="_d"), Trace(x, np.array([x + 1, x + 2]), "band")]
    busy = Chart("e", ("f", "g"), traces, True, True, inches=(4, 3), residuals=traces[:1])
    before, _, after = Easel().tiles([[plain, busy, plain]], iter(()))
    np.testing.assert_array_equal(before, after)
