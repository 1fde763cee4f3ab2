#pragma once

#include <functional>

namespace glomap_ext {

constexpr int kMaxThreads = 1024;

// The time that this thread has spent in loops that several threads could share.
double SharableSeconds();

// How a computation may use the machine.
struct Executor {
  int threads = 1;
  // Called often on the calling thread; it throws to abandon the computation.
  std::function<void()> poll = [] {};
  int useful_threads = kMaxThreads;  // more would only wait for each other

  using Task = std::function<void(int index, int worker)>;

  // Runs `task` for each index below `count`. No two running tasks share a `worker`. Tasks start
  // in order, so one may wait for an earlier one that cannot throw.
  void For(int count, const Task& task) const;

  // As `For`, and `commit` follows each task, strictly in index order. Sums made there come out
  // the same, bit for bit, on any number of threads.
  void ForThenCommit(int count, const Task& task, const Task& commit) const;

  // Runs `task` on consecutive ranges [begin, end) of at most `grain` indices.
  void ForRanges(int count, int grain, const std::function<void(int begin, int end)>& task) const;
};

}  // namespace glomap_ext
