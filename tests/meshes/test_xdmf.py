import h5py
import numpy as np
import pytest
from mesh_samples import SQUARE, extent, read_written
from mesh_texts import XDMF

from inlm_fem.meshes.reading.reader import read_mesh
from inlm_fem.support.errors import InputError

FENICS = """<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
<Grid Name="mesh" GridType="Uniform">
 <Topology TopologyType="Triangle" NodesPerElement="3">{}</Topology>
 <Geometry GeometryType="XY">{}</Geometry>
</Grid>
<Grid Name="facet_tags" GridType="Uniform">
 <xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
 <Topology TopologyType="PolyLine" NodesPerElement="2">{}</Topology>
 <Attribute Name="facet_tags" Center="Cell">{}</Attribute>
</Grid>
<Grid Name="cell_tags" GridType="Uniform">
 <Topology TopologyType="Triangle">{}</Topology><Attribute Name="t" Center="Cell">{}</Attribute>
</Grid>
<Grid Name="k" GridType="Collection" CollectionType="Temporal"><Grid GridType="Uniform">
 <Attribute Name="k" Center="Cell">{}</Attribute>
</Grid></Grid>
</Domain></Xdmf>"""


def test_xdmf_with_tags_in_further_grids(tmp_path):
    cells, points = [[0, 1, 2], [0, 2, 3]], np.array(SQUARE, float)[:, :2]
    arrays = [cells, points, [[1, 2]], [[4]], cells[1:], [[8]], [[0.5], [2.5]]]
    items = [f'<DataItem Format="HDF">a.h5:/d{i}</DataItem>' for i in range(len(arrays))]
    with pytest.raises(InputError, match="a.h5, which is not there"):
        read_written(tmp_path, "a.xdmf", FENICS.format(*items))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({f"d{i}": values for i, values in enumerate(arrays)})
    mesh = read_mesh(tmp_path / "a.xdmf")
    assert extent(mesh, 4) == ([1, 0], [1, 1])
    assert (mesh.measure, mesh.cell_data["k"][mesh.region(8)].tolist()) == (1, [2.5])


def item(values, number_type="Float"):
    sizes, text = (" ".join(map(str, part)) for part in (np.shape(values), np.ravel(values)))
    return f'<DataItem Dimensions="{sizes}" NumberType="{number_type}">{text}</DataItem>'


def triangle(points, more=""):
    topology = f'<Topology Type="Triangle" BaseOffset="1">{item([1, 2, 3], "Int")}</Topology>'
    return f'<Grid>{topology}<Geometry Type="XY">{item(points)}</Geometry>{more}</Grid>'


def collection(kind, *grids):
    return f'<Grid GridType="Collection" CollectionType="{kind}">{"".join(grids)}</Grid>'


def read_grids(folder, *grids):
    return read_written(folder, "a.xdmf", f"<Xdmf><Domain>{''.join(grids)}</Domain></Xdmf>")


LOWER, UPPER = [(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]


def test_steps_that_refer_to_one_mesh(tmp_path):
    mesh = read_written(tmp_path, "a.xmf", XDMF)
    assert mesh.measure == 1.5 and mesh.point_data["u"].tolist() == [5, 6, 7, 8, 9]
    assert mesh.notes[1:] == ("Its attribute 'flux' was left out.",)


def test_pieces_are_joined_and_separate_meshes_refused(tmp_path):
    field = '<Attribute Name="y">{}</Attribute>'
    halves = [triangle(p, field.format(item([y for _, y in p]))) for p in (LOWER, UPPER)]
    mesh = read_grids(tmp_path, collection("Spatial", *halves))
    assert (mesh.measure, len(mesh.points)) == (1, 4)
    assert np.array_equal(mesh.point_data["y"], mesh.points[:, 1])
    with pytest.raises(InputError, match="several meshes"):
        read_grids(tmp_path, *halves)


def test_a_mesh_that_moves_is_read_at_its_last_step(tmp_path):
    mesh = read_grids(
        tmp_path, collection("Temporal", triangle(LOWER), triangle(np.array(UPPER) * 2))
    )
    assert mesh.measure == 2 and "last step" in mesh.notes[0]


@pytest.mark.parametrize(
    "data",
    [
        '<DataItem Dimensions="3" Format="HDF">a.h5:/u|1 0:1 1:1 3:2 3</DataItem>',
        f'<DataItem ItemType="HyperSlab" Dimensions="3">{item([[1, 0], [1, 1], [1, 3]])}'
        '<DataItem Format="HDF">a.h5:/u</DataItem></DataItem>',
        '<DataItem Dimensions="3" Format="Binary" Endian="Big" Precision="8" Seek="24">'
        "u</DataItem>",
    ],
)
def test_parts_of_larger_arrays(tmp_path, data):
    values = np.arange(6.0).reshape(2, 3)
    values.astype(">f8").tofile(tmp_path / "u")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["u"] = values
    mesh = read_grids(tmp_path, triangle(LOWER, f'<Attribute Name="u">{data}</Attribute>'))
    assert mesh.point_data["u"].tolist() == [3, 4, 5]
