from hypothesis import given, settings
from hypothesis import strategies as st

from tiledunmix.tiles.shares import adopt_orphans, divide, heaviest, useful_threads

tiles = st.lists(st.integers(1, 70_000), min_size=1, max_size=80)
threads = st.lists(st.sampled_from("abcde"), min_size=1, max_size=12)
quick = settings(derandomize=True, deadline=None, max_examples=80)


def all_tiles(shares):
    return sorted(tile for share in shares for tile in share.tiles)


@quick
@given(tiles, threads)
def test_shares_hold_every_tile_once_and_differ_by_no_more_than_a_tile(pixels, threads):
    shares = divide(pixels, threads)
    assert all_tiles(shares) == list(range(len(pixels)))
    assert heaviest(shares, pixels) <= sum(pixels) / min(len(threads), len(pixels)) + max(pixels)


def test_work_is_balanced_by_valid_pixels_and_not_by_tiles():
    first, second = divide([10] * 40 + [100] * 4, ["a", "b"])
    assert (len(first.tiles), len(second.tiles)) == (40, 4)


def test_with_a_thread_for_each_tile_none_gets_two():
    assert [share.tiles for share in divide([5, 5, 900, 900], list("abcdef"))] == [[0], [1], [2], [3]]


@quick
@given(tiles, threads, threads)
def test_only_the_tiles_of_departed_workers_move(pixels, before, after):
    old = divide(pixels, before)
    new = adopt_orphans(old, pixels, after)
    holder = {tile: share.worker for share in new for tile in share.tiles}
    assert all_tiles(new) == all_tiles(old)
    assert set(holder.values()) <= set(after)
    assert all(holder[tile] == share.worker for share in old if share.worker in after for tile in share.tiles)


def test_the_threads_worth_using_grow_as_the_root_of_the_work():
    assert useful_threads(10_000, 6e-8) == 8
    assert round(useful_threads(4 * 10**8, 2.1e-7) / useful_threads(4 * 10**6, 2.1e-7)) == 10
