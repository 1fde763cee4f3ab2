#include "solver/parallel.h"

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

namespace glomap_ext {

void Executor::ForThenCommit(int count, const Task& task, const Task& commit) const {
  std::atomic<int> next = 0;
  int committed = 0;
  std::exception_ptr failure;
  std::mutex mutex;
  std::condition_variable turn;

  const auto work = [&](int worker) {
    try {
      for (int index = next++; index < count; index = next++) {
        if (worker == 0) poll();
        task(index, worker);
        if (!commit) continue;
        std::unique_lock lock(mutex);
        turn.wait(lock, [&] { return committed == index || failure; });
        if (failure) return;
        commit(index, worker);
        ++committed;
        turn.notify_all();
      }
    } catch (...) {
      const std::lock_guard lock(mutex);
      if (!failure) failure = std::current_exception();
      next = count;
      turn.notify_all();
    }
  };

  std::vector<std::thread> workers;
  workers.reserve(threads);
  try {
    for (int worker = 1; worker < std::min(threads, count); ++worker) {
      workers.emplace_back(work, worker);
    }
  } catch (const std::system_error&) {
    // The system has no more threads; those that started do the work.
  }
  work(0);
  for (std::thread& worker : workers) worker.join();
  if (failure) std::rethrow_exception(failure);
}

void Executor::For(int count, const Task& task) const { ForThenCommit(count, task, nullptr); }

void Executor::ForRanges(int count, int grain, const std::function<void(int, int)>& task) const {
  For((count + grain - 1) / grain,
      [&](int index, int) { task(index * grain, std::min(count, (index + 1) * grain)); });
}

}  // namespace glomap_ext
