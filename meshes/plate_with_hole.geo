// Lederer and Stenberg's plate: the square [-4, 4]^2 less the unit disc.
SetFactory("OpenCASCADE");
Point(1) = {0, 0, 0};
For i In {0:3}
  angle = i * Pi / 2;
  Point(2 + i) = {Round(Cos(angle)), Round(Sin(angle)), 0};
  Point(6 + i) = {4 * Round(Cos(angle) - Sin(angle)), 4 * Round(Cos(angle) + Sin(angle)), 0};
EndFor
For i In {0:3}
  Circle(1 + i) = {2 + i, 1, 2 + (i + 1) % 4};
  Line(5 + i) = {6 + i, 6 + (i + 1) % 4};
EndFor
Curve Loop(1) = {5:8};
Curve Loop(2) = {1:4};
Plane Surface(1) = {1, 2};

Physical Curve("hole") = {1:4};
Physical Curve("outer") = {5:8};
Physical Surface("plate") = {1};

MeshSize{2:5} = 0.55;
MeshSize{6:9} = 1.2;
