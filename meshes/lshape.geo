// Lederer and Stenberg's L-shape: the square |x| + |y| <= sqrt(2) less its quarter on the
// negative x-axis. The re-entrant corner is the origin, and its faces are at +-135 degrees.
s = Sqrt(2) / 2;
Point(1) = {0, 0, 0};
Point(2) = {-s, -s, 0};
Point(3) = {0, -2 * s, 0};
Point(4) = {2 * s, 0, 0};
Point(5) = {0, 2 * s, 0};
Point(6) = {-s, s, 0};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

Physical Curve("notch") = {1, 6};
Physical Curve("outer") = {2:5};
Physical Surface("body") = {1};

Mesh.MeshSizeFromPoints = 0;
Mesh.MeshSizeMax = 0.35;
