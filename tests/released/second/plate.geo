SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 60, 20};
Disk(2) = {45, 10, 0, 4};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
