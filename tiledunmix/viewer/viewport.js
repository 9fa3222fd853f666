// Runs when the map moves or changes size. Keeps pixels square, and asks for a picture once it has come to rest.
const {x_range: x, y_range: y, inner_width: width, inner_height: height} = plot
if (!(width > 0 && height > 0)) return
const state = (plot.viewer_state ??= {})

function around(x_middle, y_middle, scale) {
  return [[x_middle, width], [y_middle, height]].map(
    ([middle, points]) => ({start: middle - (scale * points) / 2, end: middle + (scale * points) / 2}))
}

if (width != state.width || height != state.height) {
  const [left, right, bottom, top] = extent
  const fitting = 1.02 * Math.max((right - left) / width, (top - bottom) / height)
  const whole = around((left + right) / 2, (bottom + top) / 2, fitting)
  const moved = state.width && (x.start != x.reset_start || y.start != y.reset_start)
  const now = moved ? around((x.start + x.end) / 2, (y.start + y.end) / 2, (x.end - x.start) / state.width) : whole
  Object.assign(state, {width, height})
  for (const [at, range] of [x, y].entries()) {
    range.setv({reset_start: whole[at].start, reset_end: whole[at].end, ...now[at]})
  }
}
outline.setv({left: x.start, right: x.end, bottom: y.start, top: y.end})
clearTimeout(state.timer)
state.timer = setTimeout(() => (plot.tags = [x.start, x.end, y.start, y.end, width]), 40)
