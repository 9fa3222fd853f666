"""Two materials are known from a library, and the other two are found and then named from it.

tiledunmix simulate site.hdr --height 50 --width 60 --bands 100
python examples/known_library.py site.hdr site_truth/endmembers.csv
"""

import sys

import tiledunmix

scene, library = sys.argv[1:]
result = tiledunmix.unmix(
    scene,
    n_endmembers=4,
    library=library,
    select=["grass", "soil"],
    library_sd=0.02,  # they may move by about 2%; fix_endmembers=True would hold them still
    name_from=library,
)

print("Converged:", result.attrs["converged"])
for match in result.attrs["named_from"]:
    print(f"Found {match['endmember']}, {match['angle']:.2f} degrees from the library's spectrum")
grass = result.sel(endmember="grass")
print(f"Grass surely covers over half of {int((grass.abundance_lower > 0.5).sum())} pixels")
