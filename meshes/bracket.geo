// An angle bracket, 12 mm thick, with a bolt hole in its foot. In metres.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 0.1, 0.05, 0.012};
Box(2) = {0, 0, 0, 0.012, 0.05, 0.05};
BooleanUnion(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Cylinder(4) = {0.082, 0.025, -0.01, 0, 0, 0.03, 0.007};
BooleanDifference(5) = {Volume{3}; Delete;}{Volume{4}; Delete;};

e = 1e-5;
Physical Surface("top", 1) = Surface In BoundingBox{-1, -1, 0.05 - e, 1, 1, 0.05 + e};
Physical Surface("bolt", 2) = Surface In BoundingBox{0.07, 0.01, -1, 0.095, 0.04, 1};
Physical Surface("front", 3) = Surface In BoundingBox{-1, -e, -1, 1, e, 1};
Physical Surface("back", 4) = Surface In BoundingBox{-1, 0.05 - e, -1, 1, 0.05 + e, 1};
Physical Volume("steel", 5) = {5};

Mesh.MeshSizeMax = 0.0055;
Mesh.MeshSizeFromCurvature = 16;
