#include "solver/parallel.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>

#include "solver/thread_pool.h"

namespace glomap_ext {
namespace {

thread_local std::chrono::steady_clock::duration sharable_time{};

}  // namespace

double SharableSeconds() { return std::chrono::duration<double>(sharable_time).count(); }

void Executor::ForThenCommit(int count, const Task& task, const Task& commit) const {
  std::atomic<int> next = 0, committed = 0;
  std::atomic<bool> failed = false;
  std::exception_ptr failure;
  std::mutex mutex;
  std::condition_variable turn;

  const int useful = std::min(useful_threads, count);
  const auto start = std::chrono::steady_clock::now() - sharable_time;
  RunTogether(std::min(threads, useful), [&](int worker) {
    try {
      while (true) {
        if (worker == 0) poll();
        const int index = next++;
        if (index >= count) return;
        task(index, worker);
        if (!commit) continue;
        const auto is_due = [&] { return committed == index || failed; };
        SpinUntil(is_due);
        std::unique_lock lock(mutex);
        turn.wait(lock, is_due);
        if (failed) return;
        commit(index, worker);
        ++committed;
        turn.notify_all();
      }
    } catch (...) {
      const std::lock_guard lock(mutex);
      if (!failed.exchange(true)) failure = std::current_exception();
      next = count;
      turn.notify_all();
    }
  });
  if (useful > 1) sharable_time = std::chrono::steady_clock::now() - start;
  if (failure) std::rethrow_exception(failure);
}

void Executor::For(int count, const Task& task) const { ForThenCommit(count, task, nullptr); }

void Executor::ForRanges(int count, int grain, const std::function<void(int, int)>& task) const {
  For((count + grain - 1) / grain,
      [&](int index, int) { task(index * grain, std::min(count, (index + 1) * grain)); });
}

}  // namespace glomap_ext
