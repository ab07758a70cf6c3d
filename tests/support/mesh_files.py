"""Small files of each mesh format, written by hand."""

import io
import json
import struct
import zipfile

import numpy as np
import trimesh

CORE = "http://schemas.microsoft.com/3dmanufacturing/core/2015/02"
PRODUCTION = "http://schemas.microsoft.com/3dmanufacturing/production/2015/06"
LATTICE = "http://schemas.microsoft.com/3dmanufacturing/beamlattice/2017/02"
OUTLINE = [(0, 0), (8, 0), (8, 2), (2, 2), (2, 6), (0, 6)]  # concave, with an area of 24


def box(low, high):
    return trimesh.creation.box(bounds=[np.broadcast_to(low, 3), np.broadcast_to(high, 3)])


def prism():
    """Corners, and faces of four and six. Its volume is 96."""
    corners = [(x, y, z) for z in (0, 4) for x, y in OUTLINE]
    sides = [[k, (k + 1) % 6, (k + 1) % 6 + 6, k + 6] for k in range(6)]
    return corners, [[1, 0, 5, 4, 3, 2], [7, 8, 9, 10, 11, 6], *sides]


def obj():
    corners, faces = prism()
    lines = [f"v {x} {y} {z}" for x, y, z in corners]
    return "\n".join(lines + ["f " + " ".join(str(k - 12) for k in f) for f in faces]).encode()


def ply(order="<"):
    corners, faces = prism()
    header = (
        f"ply\nformat binary_{'little' if order == '<' else 'big'}_endian 1.0\nelement vertex 12\n"
        "property float x\nproperty float y\nproperty float z\nelement face 8\n"
        "property list uchar int vertex_indices\nend_header\n"
    )
    lists = [struct.pack(f"{order}B{len(face)}i", len(face), *face) for face in faces]
    return header.encode() + np.array(corners, f"{order}f4").tobytes() + b"".join(lists)


def stl(text=False):
    data = box(0, [4, 4, 6]).export(file_type="stl_ascii" if text else "stl")
    return data.encode() if text else data


def glb(**more):
    """Whole-number positions, which the node scales to 4 x 4 x 6 mm."""
    data = box(0, [400, 600, 400]).triangles.astype("<i2").tobytes()
    tree = {
        "asset": {"version": "2.0"}, "extensionsRequired": ["KHR_mesh_quantization"],
        "scenes": [{"nodes": [0]}], "nodes": [{"mesh": 0, "scale": [1e-5] * 3}],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}}]}],
        "accessors": [{"bufferView": 0, "componentType": 5122, "count": 36, "type": "VEC3"}],
        "bufferViews": [{"buffer": 0, "byteLength": len(data)}], "buffers": [{}],
    }  # fmt: skip
    text = json.dumps(tree | more).encode()
    body = struct.pack("<I4s", len(text), b"JSON") + text + struct.pack("<I4s", len(data), b"BIN")
    return struct.pack("<4sII", b"glTF", 2, 12 + len(body) + len(data)) + body + data


def mesh_xml(mesh):
    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in mesh.vertices)
    faces = "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>' for a, b, c in mesh.faces)
    return f"<mesh><vertices>{vertices}</vertices><triangles>{faces}</triangles></mesh>"


def model(objects, items='<item objectid="1"/>', attributes=""):
    return (
        f'<model xmlns="{CORE}" xmlns:p="{PRODUCTION}" xmlns:b="{LATTICE}" {attributes}>'
        f"<resources>{objects}</resources><build>{items}</build></model>"
    )


def three_mf(main, others=None):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, text in ({"3D/3dmodel.model": main} | (others or {})).items():
            archive.writestr(name, text)
    return data.getvalue()


def beam():
    """A cylinder 8 long, with a radius of 2 and flat ends."""
    return model(
        '<object id="1"><mesh><vertices><vertex x="0" y="0" z="0"/><vertex x="0" y="0" z="8"/>'
        '</vertices><b:beamlattice radius="2" minlength="0.01" cap="butt"><b:beams>'
        '<b:beam v1="0" v2="1"/></b:beams></b:beamlattice></mesh></object>',
        attributes='requiredextensions="b"',
    )


def step(prefix):
    """A ball with a radius of 3, in millimetres or in centimetres."""
    entities = [
        "APPLICATION_CONTEXT('automotive_design')",
        "PRODUCT_CONTEXT('',#1,'mechanical')",
        "PRODUCT('ball','ball','',(#2))",
        "PRODUCT_DEFINITION_FORMATION('','',#3)",
        "PRODUCT_DEFINITION_CONTEXT('part definition',#1,'design')",
        "PRODUCT_DEFINITION('design','',#4,#5)",
        "PRODUCT_DEFINITION_SHAPE('','',#6)",
        f"(LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.{prefix}.,.METRE.))",
        "(NAMED_UNIT(*) PLANE_ANGLE_UNIT() SI_UNIT($,.RADIAN.))",
        "(GEOMETRIC_REPRESENTATION_CONTEXT(3) GLOBAL_UNIT_ASSIGNED_CONTEXT((#8,#9)) "
        "REPRESENTATION_CONTEXT('',''))",
        "CARTESIAN_POINT('',(1.,2.,5.))",
        "AXIS2_PLACEMENT_3D('',#11,$,$)",
        "SPHERICAL_SURFACE('',#12,3.)",
        "CARTESIAN_POINT('',(1.,2.,2.))",
        "VERTEX_POINT('',#14)",
        "VERTEX_LOOP('',#15)",
        "FACE_BOUND('',#16,.T.)",
        "ADVANCED_FACE('',(#17),#13,.T.)",
        "CLOSED_SHELL('',(#18))",
        "MANIFOLD_SOLID_BREP('',#19)",
        "ADVANCED_BREP_SHAPE_REPRESENTATION('',(#20),#10)",
        "SHAPE_DEFINITION_REPRESENTATION(#7,#21)",
    ]
    data = "".join(f"#{number}={text};\n" for number, text in enumerate(entities, 1))
    return (
        "ISO-10303-21;\nHEADER;\nFILE_DESCRIPTION((''),'2;1');\n"
        "FILE_NAME('','',(''),(''),'','','');\nFILE_SCHEMA(('AUTOMOTIVE_DESIGN'));\nENDSEC;\n"
        f"DATA;\n{data}ENDSEC;\nEND-ISO-10303-21;\n"
    ).encode()
