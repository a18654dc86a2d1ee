// The CPU engine without Python: `decode INSTRUCTION_SET`, in a folder with one raw file for each input.
// It writes a file for each output there.
#include <cstring>
#include <fstream>
#include <iterator>

#include "engine.h"
#include "fields.h"

using namespace bpsf;

struct Files {
    template <typename T>
    void operator()(const std::string& name, std::vector<T>& values) const {
        std::ifstream file;
        file.exceptions(std::ios::failbit);
        file.open(name, std::ios::binary);
        const std::string bytes(std::istreambuf_iterator<char>(file), {});
        values.resize(bytes.size() / sizeof(T));
        std::memcpy(values.data(), bytes.data(), bytes.size());
    }
    template <typename T>
    void operator()(const std::string& name, T& value) const {
        std::vector<int64_t> numbers;
        (*this)(name, numbers);
        value = T(numbers.at(0));
    }
    void operator()(const std::string& name, Rows& rows) const {
        (*this)(name + ".start", rows.start);
        (*this)(name + ".index", rows.index);
    }
};

template <typename T>
struct Output : std::vector<T> {
    Output(std::string name, size_t size, T value = 0) : std::vector<T>(size, value), name("out." + name) {}
    ~Output() {
        std::ofstream(name, std::ios::binary).write(reinterpret_cast<char*>(this->data()), this->size() * sizeof(T));
    }
    std::string name;
};

int main(int, char** arguments) {
    Problem p;
    std::vector<uint8_t> syndromes;
    read_fields(p, Files(), Files(), Files());
    Files()("syndromes", syndromes);
    const size_t shots = syndromes.size() / p.syndrome_bytes();
    Output<uint8_t> status("status", shots);
    Output<int32_t> iterations("iterations", shots), depth("depth", shots),
        candidates("candidates", shots * p.candidates, -1);
    Output<int64_t> weights("weights", shots);
    Output<uint32_t> predictions("predictions", shots * p.prediction_words()),
        decisions("decisions", shots * p.decision_words());
    Batch batch{};
    batch.shots = shots, batch.syndromes = syndromes.data(), batch.wants_all = true;
    batch.status = status.data(), batch.iterations = iterations.data(), batch.depth = depth.data();
    batch.weights = weights.data(), batch.predictions = predictions.data(), batch.decisions = decisions.data();
    batch.candidates = candidates.data();
    Engine(std::move(p), arguments[1]).decode(batch, shots > 100 ? 1 : 2, [] {});
}
