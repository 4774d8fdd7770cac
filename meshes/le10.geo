// NAFEMS LE10: a quarter of a thick elliptic plate with an elliptic hole, in metres.
SetFactory("OpenCASCADE");
Point(1) = {0, 0, 0};
Point(2) = {2, 0, 0};
Point(3) = {3.25, 0, 0};
Point(4) = {0, 2.75, 0};
Point(5) = {0, 1, 0};
Line(1) = {2, 3};
Ellipse(2) = {3, 1, 3, 4};
Line(3) = {4, 5};
Ellipse(4) = {2, 1, 2, 5};
Curve Loop(1) = {1, 2, 3, 4};
Plane Surface(1) = {1};
plate() = Extrude {0, 0, 0.6} {Surface{1};};

Physical Surface("top") = {plate(0)};
Physical Surface("cuts") = {plate(2), plate(4)};
Physical Surface("outer") = {plate(3)};
Physical Volume("plate") = {plate(1)};

// The cells are graded towards D, where the stress is wanted.
Field[1] = MathEval;
Field[1].F = "0.03 + 0.35 * Sqrt((x - 2)^2 + y^2 + (z - 0.6)^2)";
Background Field = 1;
Mesh.MeshSizeMax = 0.35;
