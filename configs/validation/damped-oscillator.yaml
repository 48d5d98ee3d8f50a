# A primary and a secondary oscillator in white noise, whose limit state bends sharply near resonance.
# The damped oscillator with two degrees of freedom, a standard problem of the reliability literature.
limit_state:
  expression: Fs - 3*ks*sqrt(pi*S0/(4*zs*sqrt(ks/ms)**3) * ((zp + zs)/2)*zs/(zp*zs*(4*((zp + zs)/2)**2 + ((sqrt(kp/mp) - sqrt(ks/ms))/((sqrt(kp/mp) + sqrt(ks/ms))/2))**2) + ms/mp*((zp + zs)/2)**2) * (zp*sqrt(kp/mp)**3 + zs*sqrt(ks/ms)**3)*sqrt(kp/mp)/(4*((zp + zs)/2)*((sqrt(kp/mp) + sqrt(ks/ms))/2)**4))
inputs:
  mp: {distribution: lognormal, mean: 1.5, cov: 0.1}
  ms: {distribution: lognormal, mean: 0.01, cov: 0.1}
  kp: {distribution: lognormal, mean: 1, cov: 0.2}
  ks: {distribution: lognormal, mean: 0.01, cov: 0.2}
  zp: {distribution: lognormal, mean: 0.05, cov: 0.4}
  zs: {distribution: lognormal, mean: 0.02, cov: 0.5}
  Fs: {distribution: lognormal, mean: 15, cov: 0.1}
  S0: {distribution: lognormal, mean: 100, cov: 0.1}
reference: 4.763e-03  # from 8e6 importance samples; standard error 0.5%
