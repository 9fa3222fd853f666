from tiledunmix.cluster.calls import Site, check_site
from tiledunmix.version import __version__


def test_checking_the_output_leaves_the_marker_to_the_workers_that_are_reading_it(tmp_path):
    """On NFS, a file that another machine replaces goes stale under its readers."""
    marker = tmp_path / "marker"
    marker.touch()
    with marker.open():  # Held, so that no new file can be given its inode.
        inode = marker.stat().st_ino
        check_site(Site(__version__, str(tmp_path), str(marker)))
        assert [path.stat().st_ino for path in tmp_path.iterdir()] == [inode]
