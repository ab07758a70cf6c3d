// The kernels of rings.py. It follows kernels.cu.

// Harmonic m has a complex value for each of some lines. Those beyond `even` stand for
// imaginary entries. In a run of conjugates, the harmonics are stored backwards.
struct Place { index_t first; float sign; };
static __device__ Place place_of(int m, int harmonics, int angles, int lines) {
    const int turn = m / angles * angles, end = turn + angles < harmonics ? turn + angles : harmonics;
    const bool is_conjugate = m - turn > angles / 2;
    return {2 * (index_t)lines * (is_conjugate ? turn + angles / 2 + end - m : m), is_conjugate ? -1.f : 1.f};
}

// The spectrum of a + i b, for each pair of real lines a and b. A thread writes harmonics m and -m.
KERNEL pair_up(index_t count, const float* products, int harmonics, int angles, int samples,
               int lines, int even, float* out) {
    THREAD(i, count);
    const int pairs = (lines + 1) / 2, m = i / pairs, pair = i % pairs;
    const Place place = place_of(m, harmonics, angles, lines);
    float real[2] = {0, 0}, imaginary[2] = {0, 0};
    for (int k = 0; k < 2; ++k) {
        const int line = 2 * pair + k;
        if (m >= harmonics || line >= lines) continue;
        const float x = products[place.first + 2 * line], y = place.sign * products[place.first + 2 * line + 1];
        real[k] = line < even ? x : -y;
        imaginary[k] = m == 0 ? 0 : line < even ? y : x;
    }
    float *own = out + 2 * i, *mirrored = out + 2 * ((index_t)((samples - m) % samples) * pairs + pair);
    own[0] = real[0] - imaginary[1], own[1] = real[1] + imaginary[0];
    mirrored[0] = real[0] + imaginary[1], mirrored[1] = real[1] - imaginary[0];
}

// Half its transpose. One thread for each line of each harmonic.
KERNEL unpair(index_t count, const float* spectrum, int harmonics, int angles, int samples,
              int lines, int even, float* out) {
    THREAD(i, count);
    const int pairs = (lines + 1) / 2, m = i / lines, line = i % lines;
    const float* own = spectrum + 2 * ((index_t)m * pairs + line / 2);
    const float* mirrored = spectrum + 2 * ((index_t)((samples - m) % samples) * pairs + line / 2);
    const float share = m ? 0.5f : 0.25f;
    const float real = share * (line % 2 ? own[1] + mirrored[1] : own[0] + mirrored[0]);
    const float imaginary = share * (line % 2 ? mirrored[0] - own[0] : own[1] - mirrored[1]);
    const Place place = place_of(m, harmonics, angles, lines);
    out[place.first + 2 * line] = line < even ? real : imaginary;
    out[place.first + 2 * line + 1] = place.sign * (line < even ? imaginary : -real);
}
