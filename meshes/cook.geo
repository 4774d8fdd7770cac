// Cook's membrane.
Point(1) = {0, 0, 0};
Point(2) = {48, 44, 0};
Point(3) = {48, 60, 0};
Point(4) = {0, 44, 0};
For i In {1:4}
  Line(i) = {i, i % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Physical Curve("tip") = {2};
Physical Curve("wall") = {4};
Physical Surface("membrane") = {1};

Mesh.MeshSizeFromPoints = 0;
Mesh.MeshSizeMax = 12;
