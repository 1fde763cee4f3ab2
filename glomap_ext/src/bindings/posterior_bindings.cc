#include "bindings/bindings.h"
#include "bindings/scene_input.h"
#include "problems/posterior.h"

namespace glomap_ext {
namespace {

void Construct(Posterior* place, nb::handle state, nb::handle problem, nb::handle solver_options) {
  const SolverOptions options = ReadSolverOptions(solver_options);
  Scene scene = ReadScene(state, problem.attr("observations"), false, options.executor);
  ReadProblem(state, problem, scene);
  const nb::gil_scoped_release release;
  new (place) Posterior(std::move(scene), options);
}

// Applies a method to each of the vectors (K, nodes, 8).
template <Posterior::Vector (Posterior::*kMethod)(const Posterior::Vector&) const>
nb::object Apply(const Posterior& posterior, nb::handle given, int threads) {
  const size_t size = posterior.size();
  const Input<double> vectors(given, "vectors", {kAny, posterior.size(), 8});
  const Executor executor = MakeExecutor(threads);
  Output<double> results({static_cast<size_t>(vectors.rows()), size, 8});
  {
    const nb::gil_scoped_release release;
    executor.For(vectors.rows(), [&](int index, int) {
      Posterior::Vector vector(size);
      for (size_t k = 0; k < size; ++k) vector[k] = vectors.Row<8>(index * size + k);
      vector = (posterior.*kMethod)(vector);
      for (size_t k = 0; k < size; ++k) results.Set(index * size + k, vector[k]);
    });
  }
  return results.ToPython();
}

nb::object Gradient(const Posterior& posterior) {
  Output<double> gradient({posterior.gradient().size(), 8});
  for (int k = 0; k < posterior.size(); ++k) gradient.Set(k, posterior.gradient()[k]);
  return gradient.ToPython();
}

nb::object Marginals(const Posterior& posterior) {
  const Executor executor = MakeExecutor(1);
  std::vector<Block<8>> blocks;
  {
    const nb::gil_scoped_release release;
    blocks = posterior.Marginals(executor);
  }
  Output<double> marginals({blocks.size(), 8, 8});
  for (size_t k = 0; k < blocks.size(); ++k) marginals.Set(k, blocks[k]);
  return marginals.ToPython();
}

}  // namespace

void BindPosterior(nb::module_& module) {
  nb::class_<Posterior>(module, "Posterior")
      .def("__init__", &Construct)
      .def("is_exact", &Posterior::is_exact)
      .def("gradient", &Gradient)
      .def("solve", &Apply<&Posterior::Solve>)
      .def("sample", &Apply<&Posterior::Sample>)
      .def("marginals", &Marginals);
}

}  // namespace glomap_ext
