// The combined model for TMB, without the terms that are constant in the parameters.
// theta: log of the animals left of each class, log survey q, log removal rate of each class.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(study);  // counts [survey, class] and then removals [survey - 1, class], by rows
  DATA_UPDATE(study);  // new data need no new tape
  PARAMETER_VECTOR(theta);

  int classes = theta.size() / 2, surveys = (study.size() / classes + 1) / 2;
  Type q = exp(theta[classes]), height = 0;
  for (int kind = 0; kind < classes; kind++) {
    Type last = exp(theta[kind]), rate = exp(theta[classes + 1 + kind]), taken = 0, survivors = 0;
    for (int later = surveys - 1; later > 0; later--) {
      height += study[later * classes + kind] * log(q * (last + taken));
      survivors += last + taken;
      taken += study[(surveys + later - 1) * classes + kind];
    }
    height += study[kind] * log(q * (last + taken)) - q * (last + taken + survivors);
    height += lgamma(last + taken + 1) - lgamma(last + 1) + taken * log(1 - exp(-rate)) - rate * survivors;
  }
  return -height;
}
