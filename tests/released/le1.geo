// NAFEMS LE1, the elliptic membrane, in millimetres.
Point(1) = {0, 0, 0};
Point(2) = {0, 1000, 0};  // A
Point(3) = {0, 2750, 0};  // B
Point(4) = {3250, 0, 0};  // C
Point(5) = {2000, 0, 0};  // D
Line(1) = {2, 3};
Ellipse(2) = {3, 1, 4, 4};
Line(3) = {4, 5};
Ellipse(4) = {5, 1, 5, 2};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Physical Curve("AB") = {1};
Physical Curve("outer") = {2};
Physical Curve("CD") = {3};
Physical Curve("inner") = {4};
Physical Surface("membrane") = {1};

Mesh.MeshSizeFromPoints = 0;
Mesh.MeshSizeMax = 500;
