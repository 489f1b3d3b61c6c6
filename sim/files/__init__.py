"""Reading and writing sensors, arrays, rigs and readings. `gradkit.sim` exports the functions."""
