// Draws the curves of a saved plot again for each zoom, from the points that figures.py packed.
// `curves` has, for each line: its data source, and its packed m/z and intensities.

const unpacked = new Map()

function unpack(packed) {
  if (!unpacked.has(packed)) {
    const [first, step, order] = packed.tags
    const bytes = packed.data.bytes
    const count = bytes.length / 4
    const values = new Float64Array(count)
    for (let k = 0; k < count; k++) {
      const folded = bytes[k] | bytes[count + k] << 8 | bytes[2 * count + k] << 16 | bytes[3 * count + k] << 24
      values[k] = (folded >>> 1) ^ -(folded & 1)
    }
    for (let pass = 0; pass < order; pass++)
      for (let k = 1; k < count; k++) values[k] += values[k - 1]
    unpacked.set(packed, values.map(value => first + value * step))
  }
  return unpacked.get(packed)
}

// The first, lowest, highest and last point of each column in view, and the point beyond each end.
function envelope(x, y, low, high, columns) {
  let k = Math.max(x.findLastIndex(mz => mz < low), 0)
  const kept = [k++]
  while (k < x.length && x[k] <= high) {
    const end = Math.min(x[k] + (high - low) / columns, high)
    const first = k
    let lowest = k, highest = k
    for (; k < x.length && x[k] <= end; k++) {
      if (y[k] < y[lowest]) lowest = k
      if (y[k] > y[highest]) highest = k
    }
    kept.push(...new Set([first, Math.min(lowest, highest), Math.max(lowest, highest), k - 1]))
  }
  if (k < x.length) kept.push(k)
  return {mz: Float64Array.from(kept, k => x[k]), intensity: Float64Array.from(kept, k => y[k])}
}

export default ({curves, across, columns}) => {
  if (across.start < across.end)
    for (const [source, x, y] of curves)
      source.data = envelope(unpack(x), unpack(y), across.start, across.end, columns)
}
