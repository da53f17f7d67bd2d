"""Takes a generated solver to the plant: as an FMU, or live over OPC UA and ROS 2."""
