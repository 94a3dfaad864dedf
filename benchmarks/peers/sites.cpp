// Poisson removals at many sites, as in jaxcir.models.sites, with or without a random intercept for each site.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(y);
  DATA_MATRIX(X);
  DATA_MATRIX(V);
  PARAMETER_VECTOR(beta);
  PARAMETER_VECTOR(alpha);
  PARAMETER_VECTOR(log_sd);
  PARAMETER_VECTOR(u);

  vector<Type> log_mean = X * beta, logit = V * alpha;
  Type loss = 0;
  if (u.size()) {
    log_mean += u;
    loss -= dnorm(u, Type(0), exp(log_sd(0)), true).sum();
  }
  for (int i = 0; i < y.rows(); i++) {
    Type p = invlogit(logit(i)), mean = exp(log_mean(i)) * p;
    for (int j = 0; j < y.cols(); j++) {
      loss -= dpois(y(i, j), mean, true);
      mean *= 1 - p;
    }
  }
  return loss;
}
