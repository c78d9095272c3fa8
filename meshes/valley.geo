// An aquifer in a valley, in metres. A river bounds it in the west, rock on all other sides.
Point(1) = {0, 0, 0};
Point(2) = {700, -50, 0};
Point(3) = {1050, 250, 0};
Point(4) = {950, 700, 0};
Point(5) = {450, 850, 0};
Point(6) = {-20, 800, 0};
Point(7) = {60, 550, 0};
Point(8) = {-40, 270, 0};
Spline(1) = {1:6};
Spline(2) = {6, 7, 8, 1};
Curve Loop(1) = {1, 2};
Plane Surface(1) = {1};

Physical Curve("rock", 1) = {1};
Physical Curve("river", 2) = {2};
Physical Surface("aquifer", 3) = {1};

Mesh.MeshSizeMax = 36;
