#include "solver/thread_pool.h"

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <system_error>

#ifndef _WIN32
#include <pthread.h>
#endif

namespace glomap_ext {
namespace {

class ThreadPool {
 public:
  void Run(int threads, const std::function<void(int)>& work) {
    Job job{work, threads};
    {
      const std::lock_guard lock(mutex_);
      Grow(threads - 1);
      open_.push_back(&job);
      has_open_ = true;
    }
    for (int helper = 1; helper < threads; ++helper) opened_.notify_one();
    work(0);
    {
      const std::lock_guard lock(mutex_);
      Close(&job);
    }
    const auto is_done = [&] { return job.helping == 0; };
    SpinUntil(is_done);
    std::unique_lock lock(mutex_);
    helped_.wait(lock, is_done);
  }

 private:
  struct Job {
    const std::function<void(int)>& work;
    const int threads;
    int joined = 1;
    std::atomic<int> helping = 0;
  };

  void Grow(int size) {
    try {
      // One helper stays awake between the tracker's calls. For all, that would cost much energy.
      for (; size_ < size; ++size_) {
        std::thread([this, awake = size_ == 0 ? 1000 : 50] { Help(awake); }).detach();
      }
    } catch (const std::system_error&) {
      // The system has no more threads; those that started do the work.
    }
  }

  void Close(Job* job) {
    std::erase(open_, job);
    has_open_ = !open_.empty();
  }

  [[noreturn]] void Help(int microseconds_awake) {
    while (true) {
      SpinUntil([&] { return has_open_.load(); }, microseconds_awake);
      std::unique_lock lock(mutex_);
      if (!has_open_) opened_.wait(lock);
      // Having come too late for one job, it stays awake for the next.
      if (!has_open_) continue;
      Job* const job = open_.front();
      const int worker = job->joined++;
      if (job->joined == job->threads) Close(job);
      ++job->helping;
      lock.unlock();
      job->work(worker);
      lock.lock();
      if (--job->helping == 0) helped_.notify_all();
    }
  }

  std::mutex mutex_;
  std::condition_variable opened_, helped_;
  std::deque<Job*> open_;  // those with room for a helper
  std::atomic<bool> has_open_ = false;
  int size_ = 0;
};

// Never destroyed: its threads may outlive everything else.
ThreadPool& ThePool() {
  static ThreadPool* pool = [] {
#ifndef _WIN32
    // A forked child has none of the threads, and maybe a locked mutex.
    pthread_atfork(nullptr, nullptr, [] { pool = new ThreadPool; });
#endif
    return new ThreadPool;
  }();
  return *pool;
}

}  // namespace

void RunTogether(int threads, const std::function<void(int)>& work) {
  if (threads <= 1) return work(0);
  ThePool().Run(threads, work);
}

}  // namespace glomap_ext
