// A round tank of radius 0.1 m with 16 electrodes, counted anticlockwise from the x axis.
radius = 0.1;
count = 16;
Point(1) = {0, 0, 0, 0.007};
For k In {0 : 2 * count - 1}
  angle = Pi * (k - 0.5) / count;
  Point(2 + k) = {radius * Cos(angle), radius * Sin(angle), 0, 0.006};
EndFor
For k In {0 : 2 * count - 1}
  Circle(1 + k) = {2 + k, 1, 2 + (k + 1) % (2 * count)};
EndFor
Curve Loop(1) = {1 : 2 * count};
Plane Surface(1) = {1};

For k In {1 : count}
  Physical Curve(Sprintf("electrode%g", k), k) = {2 * k - 1};
EndFor
Physical Surface("water", 100) = {1};
