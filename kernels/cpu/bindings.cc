// The Python module. Every argument is checked here or in Problem::validate, but for the tables inside the packed
// search plan. Only bpsf_gpu/search makes those, and they are never stored.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "engine.h"
#include "fields.h"
#include "gil.h"
#include "single.h"
#include "stream.h"

namespace nb = nanobind;
using namespace bpsf;

namespace {

template <typename T>
using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;
using Numbers = Array<const int64_t>;

[[noreturn]] void reject(const char* name) {
    throw std::invalid_argument(std::string("The CPU engine's '") + name + "' has the wrong type or shape.");
}

template <typename T>
T field(nb::handle owner, const char* name) {
    T value;
    if (!nb::try_cast(nb::object(owner.attr(name)), value, false)) reject(name);
    return value;
}

template <typename T>
T* aligned_data(const Array<T>& array, const char* name) {
    if (!array.is_valid() || reinterpret_cast<uintptr_t>(array.data()) % alignof(T)) reject(name);
    return array.data();
}

struct Attributes {
    nb::handle owner;

    template <typename T>
    void operator()(const char* name, T& value) const {
        value = field<T>(owner, name);
    }
    template <typename T>
    void operator()(const char* name, std::vector<T>& values) const {
        const auto array = field<Array<const T>>(owner, name);
        const T* data = aligned_data(array, name);
        values.assign(data, data + array.size());
    }
    void operator()(const char* name, Rows& rows) const {
        const nb::object lists = owner.attr(name);
        Attributes{lists}("start", rows.start);
        Attributes{lists}("index", rows.index);
    }
};

Problem read_problem(nb::handle plan) {
    Problem problem;
    const nb::object graph = plan.attr("graph"), params = plan.attr("bp");
    read_fields(problem, Attributes{graph}, Attributes{params}, Attributes{plan});
    return problem;
}

// The arrays of one call, kept alive while the GIL is released.
class Arrays {
public:
    explicit Arrays(size_t shots) : shots_(shots) {}

    template <typename T>
    T* flat(nb::handle object, const char* name, size_t size) {
        Array<T> array;
        if (!nb::try_cast(object, array, false) || !array.is_valid() || array.ndim() == 0 || array.size() != size)
            reject(name);
        held_.emplace_back(array);
        return aligned_data(array, name);
    }

    template <typename T>
    T* rows(nb::handle object, const char* name, size_t width) {
        T* data = flat<T>(object, name, shots_ * width);
        if (held_.back().shape(0) != shots_) reject(name);
        return data;
    }

    template <typename T>
    T* optional_rows(nb::handle object, const char* name, size_t width) {
        return object.is_none() ? nullptr : rows<T>(object, name, width);
    }

private:
    const size_t shots_;
    std::vector<nb::ndarray<nb::ro>> held_;
};

Usage run(Engine& engine, const Batch& batch, uint32_t threads) {
    ReleasedGil released;
    return engine.decode(batch, threads, [&] {
        released.holding_it([] {
            if (PyErr_CheckSignals()) throw nb::python_error();
        });
    });
}

void read_changes(nb::handle changes, const Problem& p, Arrays& arrays, Batch& batch) {
    const size_t count = nb::len(nb::object(changes.attr("variables")));
    const uint32_t* starts = batch.change_starts =
        arrays.flat<const uint32_t>(changes.attr("starts"), "starts", batch.shots + 1);
    batch.changed = arrays.flat<const uint32_t>(changes.attr("variables"), "variables", count);
    batch.changed_priors = arrays.flat<const int16_t>(changes.attr("priors"), "priors", count);
    batch.changed_costs = arrays.flat<const int16_t>(changes.attr("costs"), "costs", count);
    bool is_valid = std::is_sorted(starts, starts + batch.shots + 1) && starts[batch.shots] == count;
    for (size_t i = 0; i < count; ++i) {
        is_valid &= batch.changed[i] < p.num_variables() && batch.changed_costs[i] >= 0 &&
                    batch.changed_priors[i] >= 0 && batch.changed_priors[i] <= p.max_prior();
    }
    if (!is_valid) throw std::invalid_argument("The CPU engine was given a change of priors that is out of range.");
}

std::pair<uint64_t, uint64_t> decode(Engine& engine, nb::handle syndromes, nb::handle changes, nb::handle out,
                                     uint32_t threads, bool first_pass_only, bool wants_all) {
    const Problem& p = engine.problem();
    const size_t shots = nb::len(syndromes);
    Arrays arrays(shots);
    Batch batch{shots,
                arrays.rows<const uint8_t>(syndromes, "syndromes", p.syndrome_bytes()),
                nullptr,
                nullptr,
                nullptr,
                nullptr,
                first_pass_only,
                wants_all,
                arrays.rows<uint8_t>(out.attr("status"), "status", 1),
                arrays.rows<int32_t>(out.attr("iterations"), "iterations", 1),
                arrays.rows<int32_t>(out.attr("depth"), "depth", 1),
                arrays.rows<int64_t>(out.attr("weights"), "weights", 1),
                arrays.rows<uint32_t>(out.attr("predictions"), "predictions", p.prediction_words()),
                arrays.optional_rows<uint32_t>(out.attr("decisions"), "decisions", p.decision_words()),
                arrays.optional_rows<int32_t>(out.attr("candidates"), "candidates", p.candidates),
                reinterpret_cast<Rivals*>(arrays.optional_rows<int32_t>(out.attr("rivals"), "rivals", 2))};
    if (batch.rivals && !(batch.decisions && p.searches()))
        throw std::invalid_argument("Gaps need decisions and solves.");
    if (!changes.is_none()) read_changes(changes, p, arrays, batch);

    const Usage usage = run(engine, batch, threads);
    return {usage.sweeps, usage.busy_lanes};
}

// The buffer protocol is several times quicker to enter than nanobind's arrays.
struct View : Py_buffer {
    View(nb::handle object, int flags) {
        if (object.is_none()) obj = nullptr;
        else if (PyObject_GetBuffer(object.ptr(), this, flags)) obj = nullptr, PyErr_Clear();
    }
    ~View() { PyBuffer_Release(this); }
};

bool read_syndrome(const View& view, SingleShot& shot) {
    if (!view.format || !view.format[0] || view.format[1]) return false;
    const char* entries = static_cast<const char*>(view.buf);
    const ptrdiff_t stride = view.strides[0];
    if (view.format[0] == 'd') return shot.read<double>(entries, stride);
    if (!std::strchr("?bBiIlLqQ", view.format[0])) return false;
    if (view.itemsize == 1) return shot.read<uint8_t>(entries, stride);
    return view.itemsize == 4 ? shot.read<uint32_t>(entries, stride) : shot.read<uint64_t>(entries, stride);
}

bool is_row_of_doubles(const View& view, size_t size) {
    return view.obj && view.format && !std::strcmp(view.format, "d") && view.ndim == 1 &&
           size_t(view.shape[0]) == size && reinterpret_cast<uintptr_t>(view.buf) % alignof(double) == 0;
}

PriorMap read_prior_map(nb::handle tables) {
    Rows members;
    std::vector<double> defaults;
    std::vector<int16_t> priors_of_costs, ceilings;
    const Attributes read{tables};
    read("members", members), read("defaults", defaults), read("priors_of_costs", priors_of_costs),
        read("ceilings", ceilings);
    return {members, defaults, priors_of_costs, ceilings, field<int>(tables, "scale")};
}

// Fills `changes`, which has room for every variable of every shot. Returns false if the map does not take some row.
bool convert_priors(const PriorMap& map, nb::handle rows, nb::handle changes) {
    const size_t shots = nb::len(rows), room = shots * map.num_variables();
    Arrays arrays(shots);
    const double* probabilities = arrays.rows<const double>(rows, "priors", map.num_mechanisms());
    uint32_t *const starts = arrays.flat<uint32_t>(changes.attr("starts"), "starts", shots + 1),
                    *const variables = arrays.flat<uint32_t>(changes.attr("variables"), "variables", room);
    int16_t* const priors = arrays.flat<int16_t>(changes.attr("priors"), "priors", room);
    int16_t* const costs = arrays.flat<int16_t>(changes.attr("costs"), "costs", room);
    starts[0] = 0;
    for (size_t shot = 0; shot < shots; ++shot, probabilities += map.num_mechanisms()) {
        const uint32_t first = starts[shot],
                       count = map.convert(probabilities, variables + first, priors + first, costs + first);
        if (count == kNone) return false;
        starts[shot + 1] = first + count;
    }
    return true;
}

// Returns whether the shot converged, or None for anything but a plain row of bits. With a `map`, it also
// needs a plain row of priors that the map takes.
nb::object decode_one(Engine& engine, nb::handle syndrome, nb::handle places, nb::handle out, const PriorMap* map,
                      nb::handle priors) {
    const Problem& p = engine.problem();
    const View given(syndrome, PyBUF_RECORDS_RO), table(places, PyBUF_SIMPLE), written(out, PyBUF_WRITABLE);
    const bool has_table = table.obj && table.len;
    if (!written.obj) reject("out");
    if (has_table &&
        (size_t(table.len) != 4 * size_t(p.observables.size()) || reinterpret_cast<uintptr_t>(table.buf) % 4)) {
        reject("places");
    }
    SingleShot shot(p);
    if (!given.obj || given.ndim != 1 || given.shape[0] != p.num_detectors() || !read_syndrome(given, shot)) {
        return nb::none();
    }
    const View own(priors, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT);
    const double* const probabilities = map && own.obj ? static_cast<const double*>(own.buf) : nullptr;
    if (map && (map->num_variables() != p.num_variables() || !is_row_of_doubles(own, map->num_mechanisms()) ||
                !shot.read_priors(*map, probabilities))) {
        return nb::none();
    }
    run(engine, shot.batch(), 1);
    shot.write(static_cast<uint8_t*>(written.buf), size_t(written.len), has_table, [&](size_t variable) {
        return map ? map->likeliest_member(probabilities, variable) : static_cast<const uint32_t*>(table.buf)[variable];
    });
    return nb::bool_(shot.converged());
}

using CycleTuple = std::pair<std::vector<std::tuple<Engine*, uint32_t, uint32_t>>, uint64_t>;
using ShotTuple = std::tuple<nb::bytes, nb::bytes, nb::bytes, bool>;

// The caller keeps the engines alive.
Stream make_stream(const std::vector<CycleTuple>& given, const std::vector<ShotTuple>& shots, uint64_t window,
                   uint64_t committed, uint64_t pushed, uint64_t num_detectors) {
    const auto copy = [](const nb::bytes& bytes) {
        return std::vector<uint8_t>(bytes.c_str(), bytes.c_str() + bytes.size());
    };
    std::vector<StreamCycle> cycles;
    for (const auto& [windows, count] : given) {
        cycles.push_back({{}, count});
        for (const auto& [engine, length, commit] : windows) cycles.back().windows.push_back({engine, length, commit});
    }
    StreamState state{window, committed, pushed, {}};
    for (const auto& [waiting, carry, flips, converged] : shots)
        state.shots.push_back({copy(waiting), copy(carry), copy(flips), converged});
    return {std::move(cycles), std::move(state), num_detectors};
}

// Returns false for anything but an array of bytes or bools with a row for each shot.
bool push_events(Stream& stream, nb::handle events, uint32_t threads) {
    const View view(events, PyBUF_RECORDS_RO);
    const size_t shots = stream.state().shots.size();
    if (!view.obj || !view.format || !view.format[0] || view.format[1] || !std::strchr("?bB", view.format[0]))
        return false;
    if (view.ndim == 2 ? size_t(view.shape[0]) != shots : view.ndim != 1 || shots != 1) return false;
    return stream.push(static_cast<const uint8_t*>(view.buf), view.shape[view.ndim - 1], view.strides[0],
                       view.strides[view.ndim - 1],
                       [=](Engine& engine, const Batch& batch) { run(engine, batch, threads); });
}

std::vector<ShotTuple> shots_of(const Stream& stream) {
    const auto copy = [](const std::vector<uint8_t>& bytes) { return nb::bytes(bytes.data(), bytes.size()); };
    std::vector<ShotTuple> shots;
    for (const StreamShot& shot : stream.state().shots)
        shots.emplace_back(copy(shot.waiting), copy(shot.carry), copy(shot.flips), shot.converged);
    return shots;
}

// For each fault, flips its mechanism's bits in its shot's row of `packed`.
void flip_bits(Array<const int32_t> starts, Array<const int32_t> bits, Numbers mechanisms, Numbers shots,
               nb::ndarray<uint8_t, nb::ndim<2>, nb::c_contig> packed) {
    const int32_t *start = starts.data(), *bit = bits.data();
    const uint64_t rows = packed.shape(0), width = packed.shape(1);
    if (!starts.size() || shots.size() != mechanisms.size()) reject("faults");
    for (size_t i = 0; i < mechanisms.size(); ++i) {
        const uint64_t mechanism = mechanisms.data()[i], shot = shots.data()[i];
        if (mechanism >= starts.size() - 1 || shot >= rows || uint64_t(start[mechanism + 1]) > bits.size())
            reject("faults");
        uint8_t* const row = packed.data() + shot * width;
        for (uint64_t j = start[mechanism], stop = start[mechanism + 1]; j < stop; ++j) {
            const uint64_t place = bit[j];
            if (place / 8 >= width) reject("bits");
            row[place / 8] ^= uint8_t(1 << place % 8);
        }
    }
}

}  // namespace

NB_MODULE(_bpsf_cpu, module) {
    module.doc() = "The SIMD engine of bpsf_gpu. Private: use bpsf_gpu.Decoder.";
    nb::set_leak_warnings(false);
    module.def("instruction_sets", instruction_sets);
    module.def("flip_bits", flip_bits, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg().noconvert());
    nb::class_<PriorMap>(module, "PriorMap")
        .def("__init__", [](PriorMap* self, nb::handle tables) { new (self) PriorMap(read_prior_map(tables)); })
        .def("convert", convert_priors);
    nb::class_<Stream>(module, "Stream")
        .def("push", push_events, nb::arg().none(), nb::arg())
        .def("shots", shots_of)
        .def("counts",
             [](const Stream& s) { return std::tuple(s.state().window, s.state().committed, s.state().pushed); });
    module.def("make_stream", make_stream);
    nb::class_<Engine>(module, "Engine")
        .def("__init__",
             [](Engine* self, nb::handle plan, const std::string& instruction_set) {
                 new (self) Engine(read_problem(plan), instruction_set);
             })
        .def_prop_ro("lanes", &Engine::lanes)
        .def("decode_one", decode_one, nb::arg().none(), nb::arg(), nb::arg(), nb::arg("map").none() = nb::none(),
             nb::arg("priors").none() = nb::none())
        .def("decode", decode, nb::arg("syndromes"), nb::arg("changes").none(), nb::arg("out"), nb::arg("threads"),
             nb::arg("first_pass_only"), nb::arg("wants_all"));
}
