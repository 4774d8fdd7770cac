// A lug with a pin hole, in millimetres: 60 long, 40 wide and 12 thick.
SetFactory("OpenCASCADE");
Box(1) = {0, -20, 0, 40, 40, 12};
Cylinder(2) = {40, 0, 0, 0, 0, 12, 20};
Cylinder(3) = {40, 0, -1, 0, 0, 14, 10};
BooleanUnion(4) = {Volume{1}; Delete;}{Volume{2}; Delete;};
BooleanDifference(5) = {Volume{4}; Delete;}{Volume{3}; Delete;};

Physical Surface("wall") = Surface In BoundingBox{-1, -21, -1, 1, 21, 13};
Physical Surface("hole") = Surface In BoundingBox{29, -11, -1, 51, 11, 13};
Physical Volume("lug") = {5};

Mesh.MeshSizeFromPoints = 0;
Mesh.MeshSizeMax = 9;
