// A plate of 0.6 m x 0.4 m with a cooled pipe through it.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 0.6, 0.4};
Disk(2) = {0.3, 0.1, 0, 0.035};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};

pipe() = Curve In BoundingBox{0.25, 0.05, -1, 0.35, 0.15, 1};
rim() = Abs(Boundary{Surface{3};});
rim() -= pipe();
Physical Curve("rim", 1) = rim();
Physical Curve("pipe", 2) = pipe();
Physical Surface("plate", 3) = {3};

Mesh.MeshSizeMax = 0.018;
Mesh.MeshSizeFromCurvature = 32;
