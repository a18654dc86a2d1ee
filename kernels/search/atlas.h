// The sieve and the search, for both engines. bpsf_gpu/backends/reference defines them, under the same names.
//
// A *team* runs this code: one thread of a CPU (cpu/team.h), or one warp of a GPU (cuda/team.cu). All members take the
// same branches and hold the same local values. They write to memory only inside the team's primitives, such as `each`
// and `once`, which wait for all members before and after. A function marked SERIAL is for one member, inside `once`.
//
// This file has what they are given.

struct Span {
    const u32* items;
    u32 size;
    BPSF_INLINE u32 operator[](u32 i) const { return items[i]; }
    BPSF_INLINE const u32* begin() const { return items; }
    BPSF_INLINE const u32* end() const { return items + size; }
};

struct Lists {
    const u32 *start, *index;
    BPSF_INLINE Span operator[](u32 row) const { return {index + start[row], start[row + 1] - start[row]}; }
};

// bpsf_gpu/model/atlas.py describes the fields, and packs them in this order.
struct Atlas {
    Lists detectors, parts, checks_of, composites, cards_at, cards_from, links, errors_at, checks;
    const i16 *costs, *part_costs, *resting, *noise, *chain_scaling, *chain_memory;
    const u32 *fingerprints, *alone, *partners, *cards, *probes, *link_ends, *link_costs, *exits, *exit_costs, *check_of, *slots, *filter, *decay;
    const u8* roles;
    const u64 *signatures, *hashes, *detector_hashes, *invariants;
    int num_variables, num_parts, num_detectors, num_checks, num_slots, widest, card_width, card_span, sweep_size, cheapest;
    int scale, largest_prior, chain_limit, memory_strengths, leg_stride, has_classes;
    int chains, chains_resume, legs, leg_iterations, agreement, solutions, solves, trusted_iterations;
    // From here on, bpsf_gpu/model/constants.py.
    int detector_worth, widest_card, sweep_gain, most_heavy, sleeping_message, local_iterations, firm_belief;
    int sieved_cost, trusted_cost, sure_belief, disbelief, most_steps, level_step, ageing;
    int mend_size, least_size, size_for_unsure, most_size, widening, solves_a_leg, solve_depth, converged_vote;
    int near_rival, near_penalty, dear_cost, gap_size, gap_size_for_error, gap_solves, gap_descents, safe_gap, gap_slack;
    int doubted_effort, gap_reach, most_rivals, most_rows;
};

constexpr u8 kRequired = 1, kObserved = 2;  // In `roles`.
constexpr int kRuledOut = 32767;            // In `costs`.

// The packed form starts with a word for each pointer, which is its table's offset, and then one for each number.
constexpr u32 kAtlasTables = 42, kAtlasNumbers = 59;
static_assert(sizeof(Atlas) == 8 * (kAtlasTables + (kAtlasNumbers + 1) / 2), "a field was added or removed");

BPSF_INLINE void unpack_field(const u64* packed, u32 i, Atlas& atlas) {
    char* fields = reinterpret_cast<char*>(&atlas);
    if (i < kAtlasTables) reinterpret_cast<const char**>(fields)[i] = reinterpret_cast<const char*>(packed) + packed[i];
    else reinterpret_cast<int*>(fields + 8 * kAtlasTables)[i - kAtlasTables] = int(packed[i]);
}

// Whether a first pass is quicker than the sieve, for a shot with so many fired detectors.
BPSF_INLINE bool is_too_dense(const Atlas& atlas, u64 fired) { return fired * atlas.sweep_gain > u64(atlas.sweep_size); }

struct Task {
    const u8* syndrome;
    Span changed;  // The variables whose cost is the shot's own,
    const i16* changed_costs;
    bool wants_all;  // Whether the answer should also explain the detectors that are not required.
    // The rest is how the first pass ended. For a gap, `set` holds the errors of the answer to be judged.
    Span set;
    u32 iterations;
    Beliefs beliefs;
    Span fired_cards = {};  // For the sieve: in order, the cards whose detectors all fired. Null if they are not known.
};

// A refused shot needs a first pass. An abandoned one needs more memory, or more time, and has left its marks behind.
enum class Ending { kImpossible, kSolved, kRefused, kAbandoned };

struct Verdict {
    Ending ending;
    Span answer;     // Errors.
    u32 iterations;  // Of the chains.
    i64 gap;
};

// A team's memory. Arrays are taken by each region's real size, and given back by resetting `used`.
struct Arena {
    char* memory;
    u64 size, used;

    BPSF_INLINE bool is_full() const { return used > size; }
    // The array has room for one item more. It must not be touched if the arena is then full.
    template <typename T>
    BPSF_INLINE T* take(u64 count) {
        const u64 start = used;
        used += ((count + 1) * sizeof(T) + 63) / 64 * 64;
        return reinterpret_cast<T*>(memory + (is_full() ? 0 : start));
    }
    BPSF_INLINE void rewind(u64 to) { used = is_full() ? used : to; }
};
