// Prints the nanoseconds of one clock cycle, and of one edge's 13 AVX2 operations with no memory
// access and no dependence between them. bench/engine.py runs it.
#include <algorithm>
#include <chrono>
#include <cstdio>

// The best time, since a virtual machine's neighbour may be using the same vector units.
template <typename Step>
double min_nanoseconds(Step step) {
    constexpr int kRepeats = 2'000, kSteps = 500'000;
    double times[kRepeats];
    for (double& time : times) {
        const auto began = std::chrono::steady_clock::now();
        for (int i = 0; i < kSteps; ++i) step();
        time = std::chrono::duration<double, std::nano>(std::chrono::steady_clock::now() - began).count() / kSteps;
    }
    return *std::min_element(times, times + kRepeats);
}

int main() {
    long x = 1;
    // A chain of multiplications takes three cycles a link on current x86 cores.
    const double cycle = min_nanoseconds([&] { asm volatile("imul %0, %0" : "+r"(x)); }) / 3;
    const double edge = min_nanoseconds([] {
        asm volatile(
            "vpandn %%ymm0, %%ymm1, %%ymm2; vpsubw %%ymm0, %%ymm1, %%ymm2; vpxor %%ymm0, %%ymm1, %%ymm2;"
            "vpabsw %%ymm0, %%ymm2; vpmaxsw %%ymm0, %%ymm1, %%ymm2; vpminsw %%ymm0, %%ymm1, %%ymm2;"
            "vpminsw %%ymm0, %%ymm1, %%ymm2; vpabsw %%ymm0, %%ymm2; vpcmpeqw %%ymm0, %%ymm1, %%ymm2;"
            "vpblendvb %%ymm3, %%ymm0, %%ymm1, %%ymm2; vpor %%ymm0, %%ymm1, %%ymm2;"
            "vpsignw %%ymm0, %%ymm1, %%ymm2; vpaddw %%ymm0, %%ymm1, %%ymm2" ::
                : "xmm2");
    });
    std::printf("%f %f\n", cycle, edge);
}
