#include <TMB.hpp>
// Counts of a stock that is being removed, with a catchability whose logarithm is an AR(1).
template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(counts);
  DATA_UPDATE(counts);
  DATA_VECTOR(to_come);
  PARAMETER(log_left);
  PARAMETER(log_q);
  PARAMETER(log_sd);
  PARAMETER_VECTOR(u);
  vector<Type> log_means = log_q + u + log(exp(log_left) + to_come);
  vector<Type> steps = u;
  steps.tail(u.size() - 1) -= Type(0.5) * u.head(u.size() - 1);
  return (exp(log_means) - counts * log_means).sum() - dnorm(steps, Type(0), exp(log_sd), true).sum();
}
