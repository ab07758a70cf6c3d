// A mesh's distances and inside. It follows kernels.cu. The tables are those of device/meshes.py, in their order.

#define BRANCHES 16
#define MOST_LEVELS 8
struct Vector { float x, y, z; };
static __device__ Vector less(Vector p, Vector a, float times) {
    return {p.x - times * a.x, p.y - times * a.y, p.z - times * a.z};
}
static __device__ float dot(Vector a, Vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static __device__ Vector cross(Vector a, Vector b) {
    return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
static __device__ Vector shorter(Vector a, Vector b) { return dot(b, b) < dot(a, a) ? b : a; }
static __device__ Vector strided(const float* x) { return {x[0], x[BRANCHES], x[2 * BRANCHES]}; }
static __device__ Vector from_edge(Vector p, Vector a) {
    return less(p, a, fminf(fmaxf(dot(p, a) / (dot(a, a) + 1e-20f), 0), 1));
}

// To p, from the nearest point of the triangle that has the edges a and b at the origin.
static __device__ Vector from_triangle(Vector p, Vector a, Vector b) {
    const Vector normal = cross(a, b), q = cross(normal, p);
    const float area = dot(normal, normal), s = dot(q, b), t = -dot(q, a);
    if (s > 0 && t > 0 && s + t < area) return less({0, 0, 0}, normal, -dot(p, normal) / area);
    return shorter(shorter(from_edge(p, a), from_edge(p, b)), from_edge(less(p, a, 1), less(b, a, 1)));
}

// To p, from the nearest point of the mesh. It goes down the nearest branch that it has not yet taken.
static __device__ Vector from_mesh(Vector p, const float* boxes, const int* firsts,
                                   const float* leaves, int levels, float reach) {
    Vector best = {0, 0, reach};
    float gaps[MOST_LEVELS][BRANCHES];
    index_t node = 0;
    bool is_new = true;
    for (int level = 0; level >= 0;) {
        float* own = gaps[level];
        int branch = 0;
        for (int k = 0; k < BRANCHES; ++k) {
            if (is_new) {
                const float* box = boxes + (firsts[level] + node) * 6 * BRANCHES + k;
                const Vector under = less(strided(box), p, 1), over = less(p, strided(box + 3 * BRANCHES), 1);
                const Vector gap = {fmaxf(fmaxf(under.x, over.x), 0), fmaxf(fmaxf(under.y, over.y), 0),
                                    fmaxf(fmaxf(under.z, over.z), 0)};
                own[k] = dot(gap, gap);
            }
            if (own[k] < own[branch]) branch = k;
        }
        is_new = false;
        if (!(own[branch] < dot(best, best))) {
            --level, node /= BRANCHES;
            continue;
        }
        own[branch] = 3e38f;
        if (level + 1 < levels) {
            ++level, node = node * BRANCHES + branch, is_new = true;
            continue;
        }
        const float* leaf = leaves + (node * BRANCHES + branch) * 9 * BRANCHES;
        for (const float* t = leaf; t < leaf + BRANCHES; ++t)
            best = shorter(best, from_triangle(less(p, strided(t), 1), strided(t + 3 * BRANCHES),
                                               strided(t + 6 * BRANCHES)));
    }
    return best;
}

// Twice the signed area. Both triangles at an edge get the very same number, whatever is fused.
static __device__ double side_of_edge(const double* a, const double* b, double x, double y) {
    const bool in_order = a[0] < b[0] || (a[0] == b[0] && a[1] < b[1]);
    const double *from = in_order ? a : b, *to = in_order ? b : a;
    const double area = fma(to[0] - from[0], y - from[1], -((to[1] - from[1]) * (x - from[0])));
    return in_order ? area : -area;
}

static __device__ bool is_inside(double x, double y, double z, const double* nudge,
                                 const double* triangles, const int* groups, const index_t* starts,
                                 const int* members, const float* boxes, const double* grid,
                                 int across, int objects) {
    x += nudge[0], y += nudge[1], z += nudge[2];
    const double column = (x - grid[0]) / grid[2], row = (y - grid[1]) / grid[2];
    if (!(column >= 0 && column < across && row >= 0 && row < across)) return false;
    const int bin = (int)row * across + (int)column;
    for (int object = 0; object < objects; ++object) {
        int windings[2] = {0, 0};
        for (index_t k = starts[bin]; k < starts[bin + 1] && boxes[5 * k + 4] <= z; ++k) {
            const float* box = boxes + 5 * k;
            if (!(box[0] < x && x < box[2] && box[1] < y && y < box[3])) continue;
            const int group = groups[members[k]];
            if (group / 2 != object) continue;
            const double *a = triangles + 9 * (index_t)members[k], *b = a + 3, *c = a + 6;
            const double wa = side_of_edge(b, c, x, y), wb = side_of_edge(c, a, x, y), wc = side_of_edge(a, b, x, y);
            const bool is_over = (wa > 0 && wb > 0 && wc > 0) || (wa < 0 && wb < 0 && wc < 0);
            if (is_over && (wa * a[2] + wb * b[2] + wc * c[2]) / (wa + wb + wc) <= z)
                windings[group % 2] += wa > 0 ? -1 : 1;
        }
        if (windings[0] && !windings[1]) return true;
    }
    return false;
}

KERNEL inside(index_t count, const double* points, const double* nudge, const double* triangles,
              const int* groups, const index_t* starts, const int* members, const float* boxes,
              const double* grid, int across, int objects, unsigned char* out) {
    THREAD(i, count);
    out[i] = is_inside(points[3 * i], points[3 * i + 1], points[3 * i + 2], nudge, triangles, groups,
                       starts, members, boxes, grid, across, objects);
}

KERNEL mesh_depth(index_t count, const float* points, const float* nodes, const int* firsts,
                  const float* leaves, int levels, float reach, const double* nudge,
                  const double* triangles, const int* groups, const index_t* starts,
                  const int* members, const float* boxes, const double* grid, int across,
                  int objects, float* depths, float* inward) {
    THREAD(i, count);
    const Vector p = {points[3 * i], points[3 * i + 1], points[3 * i + 2]};
    const Vector offset = from_mesh(p, nodes, firsts, leaves, levels, reach);
    const float sign = is_inside(p.x, p.y, p.z, nudge, triangles, groups, starts, members, boxes, grid,
                                 across, objects) ? 1 : -1;
    const float distance = sqrtf(dot(offset, offset)), scale = sign / fmaxf(distance, 1e-9f);
    depths[i] = sign * distance;
    inward[3 * i] = scale * offset.x, inward[3 * i + 1] = scale * offset.y, inward[3 * i + 2] = scale * offset.z;
}
