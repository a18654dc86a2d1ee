// Gives each shot a whole row of priors: the model's, with its own changes.
extern "C" __global__ void __launch_bounds__(kThreads)
    spread_priors(const u32* __restrict__ tables, const u32* starts, const u32* changed, const i16* changed_priors,
                  u32 shots, i16* shot_priors) {
    const Model model{tables};
    for (u64 shot = blockIdx.x; shot < shots; shot += gridDim.x) {
        i16* row = shot_priors + shot * kVariables;
        block_for(kVariables, [&](u32 v) { row[v] = model.halves(kPriorsAt)[v]; });
        __syncthreads();
        const u32 first = starts[shot];
        block_for(starts[shot + 1] - first, [&](u32 i) { row[changed[first + i]] = changed_priors[first + i]; });
    }
}
