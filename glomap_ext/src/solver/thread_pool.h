#pragma once

#include <chrono>
#include <functional>
#include <thread>

namespace glomap_ext {

// Calls `work(0)` on this thread, and `work(1)` to `work(threads - 1)` on those of the pool that
// are free before it returns. So `work` must take its share from a common store, and not throw.
// The pool's threads live on, because the system often starts a new one on its maker's core.
void RunTogether(int threads, const std::function<void(int worker)>& work);

// Waits a moment without sleeping, since waking up takes longer than most waits.
template <typename Condition>
void SpinUntil(const Condition& is_done, int microseconds = 100) {
  using Clock = std::chrono::steady_clock;
  if (is_done()) return;
  const Clock::time_point end = Clock::now() + std::chrono::microseconds(microseconds);
  while (!is_done() && Clock::now() < end) std::this_thread::yield();
}

}  // namespace glomap_ext
