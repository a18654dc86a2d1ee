#include "choice.h"

#include <cstdlib>
#include <cmath>
#include <map>
#include <numeric>

namespace bpsf {
double knob(const char* n, double d){const char* s=getenv(n);return s?atof(s):d;}

Indices rank_candidates(const Problem& problem, const Decisions& decisions, uint32_t run,
                        const int16_t* posteriors) {
    const uint16_t* changes = decisions.changes(run);
    Indices ranked(decisions.touched(run).begin(), decisions.touched(run).end());
    if (ranked.size() < problem.candidates) {
        ranked.resize(problem.num_decided());
        std::iota(ranked.begin(), ranked.end(), 0);
    }
    const auto rank = [&](uint32_t v) {
        return uint64_t(0xffff - changes[v]) << 48 | uint64_t(std::abs(posteriors[v])) << 32 | v;
    };
    std::partial_sort(ranked.begin(), ranked.begin() + problem.candidates, ranked.end(),
                      [&](uint32_t a, uint32_t b) { return rank(a) < rank(b); });
    ranked.resize(problem.candidates);
    return ranked;
}

uint32_t add_solution(const Problem& problem, std::vector<Solution>& solutions, uint32_t key, Indices variables) {
    uint32_t fingerprint = 0;
    for (uint32_t variable : variables) fingerprint ^= problem.fingerprints[variable];
    const auto place = std::find_if(solutions.begin(), solutions.end(), [&](auto& s) { return s.key > key; });
    solutions.insert(place, {key, fingerprint, std::move(variables)});
    for (auto last = solutions.begin(); last != solutions.end(); ++last) {
        const auto agreeing = std::count_if(solutions.begin(), last + 1,
                                            [&](auto& s) { return s.fingerprint == last->fingerprint; });
        if (last + 1 - solutions.begin() == problem.solutions || agreeing == problem.agreement) {
            solutions.erase(last + 1, solutions.end());
            return solutions.back().key;
        }
    }
    return kNoCutoff;
}

Chooser::Chooser(const Problem& problem) : problem_(problem), member_(problem.num_decided()), owner_(problem.num_detectors(), ~0u) {}

int64_t Chooser::cost_of(const Indices& variables, const int16_t* costs) {
    for (uint32_t v : variables) member_[v] = 1;
    int64_t total = 0;
    for (uint32_t v : variables) {
        int16_t discount = 0;
        for (uint32_t group : problem_.groups_of[v]) {
            const Span members = problem_.groups[group];
            if (std::all_of(members.begin(), members.end(), [&](uint32_t m) { return member_[m]; })) {
                discount = std::max(discount, problem_.discounts[group]);
            }
        }
        total += costs[v] - discount;
    }
    for (uint32_t v : variables) member_[v] = 0;
    int pen=knob("PEN",0);
    if(pen){ std::vector<uint8_t> r(problem_.num_detectors()); for(auto d:fired) r[d]^=1; for(auto v:variables) for(auto d:problem_.detectors[v]) r[d]^=1; int n=0; for(auto x:r) n+=x; total+=pen*n;}
    return total;
}

static Indices sym(const Indices& a,const Indices& b){Indices d;std::set_symmetric_difference(a.begin(),a.end(),b.begin(),b.end(),std::back_inserter(d));return d;}
void Chooser::merge(Indices& best, const Indices& other, const int16_t* costs) {
    Indices d=sym(best,other); if(d.empty())return;
    Indices up(d.size()); std::iota(up.begin(),up.end(),0);
    auto find=[&](uint32_t i){while(up[i]!=i)i=up[i]=up[up[i]];return i;};
    for(uint32_t i=0;i<d.size();++i)for(auto k:problem_.detectors[d[i]]){ if(owner_[k]==~0u)owner_[k]=i; else {auto a=find(i),b=find(owner_[k]);up[std::max(a,b)]=std::min(a,b);} }
    for(auto v:d)for(auto k:problem_.detectors[v])owner_[k]=~0u;
    int64_t now=cost_of(best,costs);
    for(uint32_t r=0;r<d.size();++r)if(find(r)==r){Indices c;for(uint32_t i=r;i<d.size();++i)if(find(i)==r)c.push_back(d[i]);
      Indices t=sym(best,c);int64_t w=cost_of(t,costs);if(w<now){now=w;best=t;}}
}
Indices Chooser::choose(const std::vector<Solution>& solutions, const int16_t* costs) {
    int passes=knob("MERGE",0); double T=knob("TEMP",0); int each=knob("EACH",0);
    std::vector<Solution> S=solutions;
    if(each) for(auto&s:S){ for(auto&t:solutions) merge(s.variables,t.variables,costs); s.fingerprint=0; for(auto v:s.variables)s.fingerprint^=problem_.fingerprints[v];}
    std::vector<int64_t> w; size_t b=0;
    for(auto&s:S){w.push_back(cost_of(s.variables,costs)); if(w.back()<w[b])b=w.size()-1;}
    if(T>0){ std::map<uint32_t,double> m; int dd=knob("DEDUP",1);
      for(size_t i=0;i<S.size();++i){bool dup=false;if(dd)for(size_t j=0;j<i;++j)dup|=w[j]==w[i]&&S[j].variables==S[i].variables; if(!dup)m[S[i].fingerprint]+=std::exp((w[b]-w[i])/T);}
      for(size_t i=0;i<S.size();++i) if(m[S[i].fingerprint]>m[S[b].fingerprint]) b=i;
      return S[b].variables; }
    Indices best=S[b].variables;
    for(int p=0;p<passes;++p)for(auto&s:S)merge(best,s.variables,costs);
    return best;
}

}  // namespace bpsf
