// The lug of lug.geo with a steel pin in its hole, which stands out by 6 mm on either side.
SetFactory("OpenCASCADE");
Box(1) = {0, -20, 0, 40, 40, 12};
Cylinder(2) = {40, 0, 0, 0, 0, 12, 20};
Cylinder(3) = {40, 0, -6, 0, 0, 24, 10};
BooleanUnion(4) = {Volume{1}; Delete;}{Volume{2}; Delete;};
BooleanDifference(5) = {Volume{4}; Delete;}{Volume{3};};
BooleanFragments{Volume{3, 5}; Delete;}{}

Physical Surface("wall") = Surface In BoundingBox{-1, -21, -1, 1, 21, 13};
Physical Surface("hole") = Surface In BoundingBox{29, -11, -1, 51, 11, 13};
Physical Surface("ends") = {
    Surface In BoundingBox{29, -11, -7, 51, 11, -5}, Surface In BoundingBox{29, -11, 17, 51, 11, 19}
};
Physical Volume("pin") = {3};
Physical Volume("lug") = {5};
