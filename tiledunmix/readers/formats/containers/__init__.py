"""Files and objects that hold arrays, among which the cube must be found. None knows of a sensor."""
