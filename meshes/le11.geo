// NAFEMS LE11: a cylinder, a taper and a sphere, in metres. The body is axisymmetric about z, so a
// wedge of 10 degrees with rollers on its cut planes stands for the whole ring.
SetFactory("OpenCASCADE");
s = Sqrt(0.5);
Point(1) = {1, 0, 0}; // A
Point(2) = {1.4, 0, 0};
Point(3) = {Sqrt(1.47), 0, 0.7};
Point(4) = {1, 0, 1.39};
Point(5) = {1, 0, 1.79};
Point(6) = {s, 0, 1.79};
Point(7) = {s, 0, s};
Point(8) = {0, 0, 0};
Line(1) = {1, 2};
Circle(2) = {2, 8, 3};
Line(3) = {3, 4};
Line(4) = {4, 5};
Line(5) = {5, 6};
Line(6) = {6, 7};
Circle(7) = {7, 8, 1};
Curve Loop(1) = {1:7};
Plane Surface(1) = {1};
wedge() = Extrude {{0, 0, 1}, {0, 0, 0}, Pi / 18} {Surface{1};};

Physical Surface("cuts") = {1, wedge(0)};
Physical Surface("bottom") = Surface In BoundingBox{-2, -2, -0.01, 2, 2, 0.01};
Physical Surface("top") = Surface In BoundingBox{-2, -2, 1.78, 2, 2, 1.8};
Physical Volume("body") = {wedge(1)};

// The cells are graded towards A, where the stress is wanted.
Field[1] = MathEval;
Field[1].F = "0.02 + 0.35 * Sqrt((x - 1)^2 + y^2 + z^2)";
Background Field = 1;
Mesh.MeshSizeMax = 0.2;
