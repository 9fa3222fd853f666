"""Any model's fit, used again: on another scene, with endmembers merged, or with its fractions calibrated."""
