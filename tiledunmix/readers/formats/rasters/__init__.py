"""Files of one raster, with their headers and tags: ENVI, and whatever GDAL opens."""
