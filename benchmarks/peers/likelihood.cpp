// The five-parameter combined model for TMB, without the terms that are constant in the parameters.
// theta: log of the animals left of each class, log survey q, log removal rate of each class.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(study);  // counts [3, 2] and then removals [2, 2], by rows
  DATA_UPDATE(study);  // new data need no new tape
  PARAMETER_VECTOR(theta);

  Type q = exp(theta[2]), height = 0;
  for (int kind = 0; kind < 2; kind++) {
    Type last = exp(theta[kind]), rate = exp(theta[3 + kind]);
    Type middle = last + study[8 + kind], first = middle + study[6 + kind];
    height += study[kind] * log(q * first) + study[2 + kind] * log(q * middle) + study[4 + kind] * log(q * last);
    height -= q * (first + middle + last) + rate * (middle + last);
    height += lgamma(first + 1) - lgamma(last + 1) + (study[6 + kind] + study[8 + kind]) * log(1 - exp(-rate));
  }
  return -height;
}
