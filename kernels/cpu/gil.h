// Lets other Python threads run while the engine works.
#pragma once

#include <Python.h>
#include <unistd.h>

namespace bpsf {

class ReleasedGil {
public:
    ReleasedGil() : state_(PyEval_SaveThread()) {}
    ReleasedGil(const ReleasedGil&) = delete;
    ~ReleasedGil() { take(); }

    template <typename Work>
    void holding_it(Work work) {
        take();
        struct Release {
            ~Release() { PyEval_SaveThread(); }
        } release;
        work();
    }

private:
    // An interpreter that is exiting ends a daemon thread here, by unwinding its stack. That would abort the
    // process at the first destructor, so the thread sleeps until the process is gone, as in Python 3.14.
    void take() {
        try {
            PyEval_RestoreThread(state_);
        } catch (...) {
            for (;;) pause();
        }
    }

    PyThreadState* const state_;
};

}  // namespace bpsf
