// The cuda backend's kernels. device/base.py says what each computes.
// They use no header, shared memory or barrier, and they only gather or add atomically. So each runs
// the same with its threads in any order, and this file also compiles for the host, where the tests run it.

typedef long long index_t;
#define KERNEL extern "C" __global__ void
#define THREAD(i, count)                                          \
    const index_t i = (index_t)blockIdx.x * blockDim.x + threadIdx.x; \
    if (i >= (count)) return

// One thread a voxel. `views` has, for each view, columns per x, per y, and at the centre.
KERNEL backproject(index_t count, const float* patterns, const float* views, int n, int view_count,
                   int columns, float* out) {
    THREAD(i, count);
    const float middle = 0.5f * (n - 1), x = i % n - middle, y = i / n % n - middle;
    const float* row = patterns + i / n / n * view_count * columns;
    float total = 0;
    if (x * x + y * y <= middle * middle)
        for (int a = 0; a < view_count; ++a, row += columns) {
            const float u = x * views[3 * a] + y * views[3 * a + 1] + views[3 * a + 2];
            const float left = floorf(u), share = u - left;
            const int k = (int)left;
            if (k >= 0 && k < columns) total += (1 - share) * row[k];
            if (k >= -1 && k < columns - 1) total += share * row[k + 1];
        }
    out[i] = total / view_count;
}

// The exact transpose, with one thread a ray. It walks along the axis that the ray mostly
// follows, and at each step takes the few voxels within one column of it.
KERNEL project(index_t count, const float* volume, const float* views, int n, int view_count,
               int columns, float* out) {
    THREAD(i, count);
    const int k = i % columns, a = i / columns % view_count;
    const float* plane = volume + i / columns / view_count * n * n;
    const float per_x = views[3 * a], per_y = views[3 * a + 1], centre = views[3 * a + 2];
    const bool along_y = fabsf(per_x) >= fabsf(per_y);
    const float across = along_y ? per_x : per_y, along = along_y ? per_y : per_x;
    const float middle = 0.5f * (n - 1), reach = 1 / fabsf(across) + 0.01f;
    float total = 0;
    for (int step = 0; step < n; ++step) {
        const float hit = (k - centre - (step - middle) * along) / across + middle;
        const int first = (int)fmaxf(ceilf(hit - reach), 0), last = (int)fminf(floorf(hit + reach), n - 1);
        for (int j = first; j <= last; ++j) {
            const int row = along_y ? step : j, column = along_y ? j : step;
            const float x = column - middle, y = row - middle;
            const float weight = 1 - fabsf(x * per_x + y * per_y + centre - k);
            if (weight > 0 && x * x + y * y <= middle * middle) total += weight * plane[row * n + column];
        }
    }
    out[i] = total / view_count;
}

// Bent, dimmed or blocked light. The table covers one voxel of each orbit under the grid's
// symmetries; `sources` gives the view that each image reads, or its complement if mirrored.
KERNEL backproject_table(index_t count, const float* patterns, const int* homes,
                         const index_t* starts, const int* rays, const float* taps,
                         const int* sources, const float* stops, int shadowed, int order, int n,
                         int view_count, int columns, float* out) {
    THREAD(i, count);
    const int home = homes[i % (n * n)];
    const index_t base = i / (n * n) * view_count * columns;
    float total = 0;
    if (home >= 0)
        for (index_t t = starts[home / order]; t < starts[home / order + 1]; ++t) {
            const int source = sources[rays[t] / columns * order + home % order], k = rays[t] % columns;
            const index_t ray = base + (source < 0 ? (~source + 1) * columns - 1 - k : source * columns + k);
            if (!shadowed || taps[2 * t + 1] < stops[ray]) total += taps[2 * t] * patterns[ray];
        }
    out[i] = total / view_count;
}

// Its transpose, from the same table sorted by ray. `readers` is the inverse of `sources`.
KERNEL project_table(index_t count, const float* volume, const int* pixels, const index_t* starts,
                     const int* orbits, const float* taps, const int* readers, const float* stops,
                     int shadowed, int order, int n, int view_count, int columns, float* out) {
    THREAD(i, count);
    const int k = i % columns, a = i / columns % view_count;
    const float* plane = volume + i / columns / view_count * n * n;
    float total = 0;
    for (int element = 0; element < order; ++element) {
        const int reader = readers[a * order + element];
        const int ray = reader < 0 ? (~reader + 1) * columns - 1 - k : reader * columns + k;
        for (index_t t = starts[ray]; t < starts[ray + 1]; ++t) {
            const int pixel = pixels[orbits[t] * order + element];
            if (pixel >= 0 && (!shadowed || taps[2 * t + 1] < stops[i])) total += taps[2 * t] * plane[pixel];
        }
    }
    out[i] = total / view_count;
}

// Behind a lens: one thread for each slice of each tap, in each of a view's images.
KERNEL exchange_planes(index_t count, float* planes, const float* stops, float* volume,
                       const int* readers, const int* pixels, const index_t* starts,
                       const int* places, const float* weights, int most, int shadowed, int first,
                       int order, int columns, int plane_count, int width, int reading) {
    THREAD(i, count);
    const int z = i % width, element = i / width / most % order, view = i / width / most / order;
    const int reader = readers[(first + view) * order + element], own = reader < 0 ? ~reader : reader;
    const index_t t = starts[own] + i / width % most;
    if (t >= starts[own + 1]) return;
    const index_t pixel = pixels[places[3 * t] * order + element];
    if (pixel < 0) return;
    const float value = reading ? 0 : volume[pixel * width + z];
    float total = 0;
    for (int k = 0; k < 4; ++k) {
        const int column = places[3 * t + 1] + k / 2, u = reader < 0 ? columns - 1 - column : column;
        const index_t at = (((index_t)view * columns + u) * plane_count + places[3 * t + 2] + k % 2) * width + z;
        if (shadowed && weights[5 * t + 4] >= stops[at]) continue;
        if (reading) total += weights[5 * t + k] * planes[at];
        else if (value != 0) atomicAdd(planes + at, weights[5 * t + k] * value);
    }
    if (reading) atomicAdd(volume + pixel * width + z, total);
}

KERNEL blur_planes(index_t count, const float* planes, const float* weights, int columns,
                   int plane_count, int shifts, int width, float* out) {
    THREAD(i, count);
    const int cell = i / width % (columns * plane_count), u = cell / plane_count;
    float total = 0;
    for (int j = -shifts / 2; j <= shifts / 2; ++j)
        if (u + j >= 0 && u + j < columns)
            total += weights[cell * shifts + j + shifts / 2] * planes[i + (index_t)j * plane_count * width];
    out[i] = total;
}

// K or its transpose: a general kernel in one call, a separable one in three.
KERNEL correlate(index_t count, const float* volume, const float* kernel, int slices, int halo,
                 int n, int depth, int height, int width, float* out) {
    THREAD(i, count);
    const int x0 = i % n - width / 2, y0 = i / n % n - height / 2, z0 = i / n / n + halo - depth / 2;
    float total = 0;
    for (int a = 0; a < depth; ++a)
        for (int b = 0; b < height; ++b)
            for (int c = 0; c < width; ++c) {
                const int z = z0 + a, y = y0 + b, x = x0 + c;
                if (z >= 0 && z < slices && y >= 0 && y < n && x >= 0 && x < n)
                    total += kernel[(a * height + b) * width + c] * volume[((index_t)z * n + y) * n + x];
            }
    out[i] = total;
}

// For a channel of a point, `tap` is given each of 4 x 4 columns of layers, with its weight.
#define EACH_COLUMN(tap)                                                             \
    for (int a = 0; a < 4; ++a) {                                                    \
        const unsigned row = cells[point] + (unsigned)a * outer;                     \
        const unsigned start = (row < (unsigned)size ? row : row - size) + starts[channel]; \
        for (int b = 0; b < 4; ++b) {                                                \
            const unsigned at = start + b * inner;                                   \
            const float weight = plane[4 * fraction[0] + a] * plane[4 * fraction[1] + b]; \
            tap;                                                                     \
        }                                                                            \
    }

// One thread for each point of each channel.
KERNEL sample(index_t count, const float* field, const int* starts, const float* plane,
              const float* taps, const int* cells, const unsigned char* fractions, int size,
              int outer, int inner, int points, int first, int total, float* out) {
    THREAD(i, count);
    const index_t point = first + i % points, channel = i / points;
    const unsigned char* fraction = fractions + 3 * point;
    const float* up = taps + (channel * 256 + fraction[2]) * 4;
    float sum = 0;
    EACH_COLUMN(for (int c = 0; c < 4; ++c) sum += weight * up[c] * field[at + c]);
    out[channel * total + point] = sum;
}

// Four threads for each of those, one a layer. Their atomic sums then share a line of the cache.
KERNEL spread(index_t count, float* field, const int* starts, const float* plane,
              const float* taps, const int* cells, const unsigned char* fractions, int size,
              int outer, int inner, int points, int first, int total, const float* values) {
    THREAD(i, count);
    const index_t point = first + i / 4 % points, channel = i / 4 / points;
    const unsigned char* fraction = fractions + 3 * point;
    const float value = values[channel * total + point] * taps[(channel * 256 + fraction[2]) * 4 + i % 4];
    if (value != 0) EACH_COLUMN(atomicAdd(field + at + i % 4, weight * value));
}

// One thread for each value of the product.
KERNEL multiply_sparse(index_t count, const index_t* starts, const int* columns, const float* weights,
                       const float* given, int width, float* out) {
    THREAD(i, count);
    float total = 0;
    for (index_t e = starts[i / width]; e < starts[i / width + 1]; ++e)
        total += weights[e] * given[(index_t)columns[e] * width + i % width];
    out[i] = total;
}

// One thread for each lane of each line.
KERNEL exchange_lines(index_t count, const int* numbers, const float* courses, float* values,
                      float* lattice, int n, int layers, int lanes, int drawing) {
    THREAD(i, count);
    const int* line = numbers + i / lanes * 4;
    const float* course = courses + i / lanes * 6;
    float* value = values + (index_t)line[0] * lanes + i % lanes;
    const float own = drawing ? *value : 0;
    if (drawing && own == 0) return;
    const index_t x = (index_t)layers * lanes, along = line[3] ? n * x : x, across = line[3] ? x : n * x;
    float weight = course[2], total = 0;
    for (int step = 0; step < line[2]; ++step, weight *= course[5]) {
        const float at = course[0] + step * course[3], height = course[1] + step * course[4];
        if (course[4] != 0 && (height < 0 || height > layers - 0.001f)) continue;
        const float right = weight * (at - (int)at);
        float* cell = lattice + (line[1] + step) * along + (int)at * across + (int)height * lanes + i % lanes;
        if (drawing) {
            atomicAdd(cell, (weight - right) * own);
            atomicAdd(cell + across, right * own);
        } else total += (weight - right) * cell[0] + right * cell[across];
    }
    if (!drawing) atomicAdd(value, total);
}

// One thread a tile. Its last pass over the rays takes the step.
KERNEL primal_step(index_t count, float* patterns, const float* anchor, const float* sizes,
                   const float* stiffness, float* gradient, int views, int columns, int height,
                   int width, int most, float tolerance, float noise, float darkest,
                   float brightest, float share, float* projected) {
    THREAD(i, count);
    const int across = (columns + width - 1) / width, down = (views + height - 1) / height;
    const int left = i % across * width, top = i / across % down * height;
    float shift = 0, below = -1e30f, above = 1e30f;
    for (int pass = 0; pass <= most; ++pass) {
        float move = 0, rate = 0;
        for (int view = top; view < top + height && view < views; ++view)
            for (int u = left; u < left + width && u < columns; ++u) {
                const index_t r = (i / across / down * views + view) * columns + u;
                const float old = patterns[r], unclipped = old - sizes[r] * (gradient[r] + shift);
                const float moved = sizes[r] > 0 ? fminf(fmaxf(unclipped, darkest), brightest) : old;
                move += moved - old;
                if (moved == unclipped) rate += sizes[r];
                if (pass < most) continue;
                const float reflected = 2 * moved - old;
                projected[r] = moved;
                gradient[r] = reflected;
                patterns[r] = reflected + share * (anchor[r] - reflected);
            }
        const float error = shift - stiffness[i] * move, change = error / (1 + stiffness[i] * rate);
        if (fabsf(change) <= tolerance * fabsf(shift) || fabsf(error) <= noise * stiffness[i]) {
            if (pass < most) pass = most - 1;
            continue;
        }
        (error > 0 ? above : below) = shift;
        shift -= change;
        if (!(below < shift && shift < above)) shift = 0.5f * (below + above);
    }
}

// One thread for each column of each slice, so that neighbouring threads read neighbouring voxels.
KERNEL level_parts(index_t count, const float* dose, const float* multipliers, const float* steps,
                   const unsigned char* level, const float* upper, const float* levels,
                   const float* drops, int n, float* parts) {
    THREAD(i, count);
    const float* own = levels + i / n * 3;
    const float* drop = drops + i / n * 3;
    float sums[6] = {0, 0, 0, 0, 0, 0};
    if (drop[0] + drop[1] + drop[2] > 0)
        for (index_t v = i / n * n * n + i % n, y = 0; y < n; ++y, v += n) {
            const int k = level[v];
            if (k > 2 || drop[k] == 0) continue;
            const float over = multipliers[v] + steps[v] * (dose[v] - own[k] * upper[v]);
            if (over > 0) {
                sums[2 * k] += upper[v] * over;
                sums[2 * k + 1] += upper[v] * upper[v] * steps[v];
            }
        }
    for (int j = 0; j < 6; ++j) parts[6 * i + j] = sums[j];
}

KERNEL level_totals(index_t count, const float* parts, int n, float* sums) {
    THREAD(i, count);
    float total = 0;
    for (int x = 0; x < n; ++x) total += parts[(i / 6 * n + x) * 6 + i % 6];
    sums[i] = total;
}

// One thread for each level of each slice.
KERNEL move_levels(index_t count, const float* sums, int rows, int shared, float tolerance,
                   float* levels, float* drops, const float* weights, const float* floors) {
    THREAD(i, count);
    const int k = i % 3, z = i / 3;
    if (drops[i] == 0) return;
    double excess = 0, rate = 0;
    for (int row = shared ? 0 : z; row < (shared ? rows : z + 1); ++row) {
        excess += sums[6 * row + 2 * k];
        rate += sums[6 * row + 2 * k + 1];
    }
    const float old = levels[i], weight = weights[k];
    levels[i] = fmaxf(rate > 0 ? (float)(old + (excess - weight) / rate) : old - drops[i], floors[k]);
    if (!(rate > 0)) drops[i] *= 8;
    if (levels[i] == old || fabsf((float)excess - weight) < tolerance * weight) drops[i] = 0;
}

KERNEL dual_step(index_t count, const float* dose, float* multipliers, const float* anchor,
                 const float* steps, const unsigned char* level, const float* lower,
                 const float* upper, const float* levels, int n, float share, float* projected) {
    THREAD(i, count);
    const float old = multipliers[i];
    float moved = 0;
    if (level[i] < 3)
        moved += fmaxf(old + steps[i] * (dose[i] - levels[i / n / n * 3 + level[i]] * upper[i]), 0);
    if (lower[i] > 0) moved += fminf(old + steps[i] * (dose[i] - lower[i]), 0);
    const float reflected = 2 * moved - old, averaged = reflected + share * (anchor[i] - reflected);
    projected[i] = moved;
    multipliers[i] = fabsf(averaged) > 1e-20f ? averaged : 0;
}

// Each thread sums every count-th value, so that neighbouring threads read neighbouring ones.
KERNEL margin_sums(index_t count, const float* dose, const float* multipliers, const float* steps,
                   const float* bases, const float* slopes, const float* sides,
                   const float* reserves, const float* levels, const float* drops, int scenarios,
                   int points, float* sums) {
    THREAD(i, count);
    float excess = 0, rate = 0;
    for (index_t v = i; drops[0] > 0 && v < (index_t)scenarios * points; v += count) {
        const float slope = slopes[v % points], side = sides[v % points];
        const float reserve = slope * side > 0 ? reserves[v / points] : 0;
        const float limit = bases[v % points] + slope * (reserve - levels[0]);
        const float unclipped = multipliers[v] + steps[v] * (dose[v] - limit);
        if (unclipped * side < 0) {
            excess -= slope * unclipped;
            rate += steps[v] * slope * slope;
        }
    }
    sums[6 * i] = excess;
    sums[6 * i + 1] = rate;
    for (int j = 2; j < 6; ++j) sums[6 * i + j] = 0;
}

KERNEL point_step(index_t count, const float* dose, const float* anchor, float* multipliers,
                  float* projected, const float* steps, const float* bases, const float* slopes,
                  const float* sides, const float* softness, const float* reserves,
                  const float* levels, int points, float share) {
    THREAD(i, count);
    const index_t p = i % points;
    const float old = multipliers[i], soft = slopes[p] == 0 ? softness[i / points] : 0;
    const float reserve = slopes[p] * sides[p] > 0 ? reserves[i / points] : 0;
    const float limit = bases[p] + slopes[p] * (reserve - levels[0]);
    const float unclipped = old + steps[i] * (dose[i] - limit);
    const float moved = unclipped * sides[p] < 0 ? unclipped / (1 + steps[i] * soft) : 0;
    const float reflected = 2 * moved - old, averaged = reflected + share * (anchor[i] - reflected);
    projected[i] = moved;
    multipliers[i] = fabsf(averaged) > 1e-20f ? averaged : 0;
}

// One thread a cell.
KERNEL deplete(index_t count, const float* stock, float* after, float* deficit, float* moments,
               const int* neighbours, const int* kinds, const float* open, const float* numbers,
               const float* rate, int cells, float step) {
    THREAD(i, count);
    const index_t column = i / cells;
    const int z = i % cells;
    const float own = stock[i], limit = numbers[2], *here = open + (index_t)kinds[column] * cells;
    float flow = 0;
    if (z > 0) flow += (stock[i - 1] - own) * here[z] * here[z - 1];
    if (z < cells - 1) flow += (stock[i + 1] - own) * here[z] * here[z + 1];
    flow *= numbers[3];
    for (int side = 0; side < 4; ++side) {
        const index_t beside = neighbours[4 * column + side];
        flow += (stock[beside * cells + z] - own) * open[(index_t)kinds[beside] * cells + z];
    }
    const float rest = own + numbers[0] * flow - numbers[1] * rate[i];
    const float before = deficit[i] - own, now = deficit[i] - rest;
    if (now > limit && moments[i] == 0)
        moments[i] = step + fmaxf((limit - before) / fmaxf(now - before, 1e-6f), 1e-6f);
    after[i] = fmaxf(rest, 0);
    deficit[i] += after[i] - rest;
}
