\\ Generates the training curves of the built-in model, with their ranks.
\\ `labels(family, seed, count)` prints them as CSV.

default(debugmem, 0);
default(parisizemax, "2G");

between(low, high) = low + random(high - low + 1);
signed(size) = between(-size, size);
log_uniform(low, high) = round(low * (high / low)^random(1.));

\\ Each generator returns a pair [coefficients, known points]. If no points are known, the rank
\\ comes from `ellrank`.
of_height(H) = [[signed(sqrtnint(H \ 4, 3)), signed(sqrtint(H \ 27))], []];

\\ This generator also draws a1, a2 and a3, because a random short Weierstrass model has additive
\\ reduction at 2 far too often.
general(H) = [concat([random(2), signed(1), random(2)], of_height(H)[1]), []];

\\ Returns a curve y^2 + a1·xy + a3·y = x^3 + … that passes through three integral points.
three_points(size) =
{
  my(f = prod(i = 1, 3, 'x - signed(size)), a1 = random(2), a3 = random(2));
  my(y = signed(sqrtint(size)) * 'x + signed(size * sqrtint(size)));
  f += y^2 + (a1 * 'x + a3) * y;
  [[a1, polcoef(f, 2), a3, polcoef(f, 1), polcoef(f, 0)], []];
}

\\ Returns a curve with rational torsion or complex multiplication, which random curves almost never have.
special(size) =
{
  my(a = signed(size), b = signed(size), c = signed(size^2));
  my(forms = [[0, a, 0, c, 0], [0, a + b, 0, a * b, 0], [a, 0, c, 0, 0], [c, 0], [0, c], [1 - a, -b, -b, 0, 0]]);
  [forms[between(1, #forms)], []];
}

\\ Mestre's construction writes the product of the x − root as g^2 − r, with r of low degree. Then y^2 = r
\\ has a point above each root. The covariants of the quartic r map its points to its Jacobian.
mestre(roots) =
{
  my(q = prod(i = 1, #roots, 'x - roots[i]), half = #roots / 2);
  my(g = polrecip(truncate(sqrt(polrecip(q) + O('x^(half + 1))))));
  my(r = (g * 'x^(half - poldegree(g)))^2 - q);
  if (poldegree(r) < 3 || poldegree(r) > 4 || !poldisc(r), return([[0, 0], []]));
  r *= denominator(content(r))^2;
  r /= core(content(r), 1)[2]^2;
  my([a, b, c, d, e] = Vec(r, -5));
  my(i = 12*a*e - 3*b*d + c^2, j = 72*a*c*e + 9*b*c*d - 27*a*d^2 - 27*e*b^2 - 2*c^3);
  my(h = Pol([3*b^2 - 8*a*c, 4*(b*c - 6*a*d), 2*(2*c^2 - 24*a*e - 3*b*d), 4*(c*d - 6*b*e), 3*d^2 - 8*c*e]));
  [[-27 * i, -27 * j], [r, 3 * h / (4 * r), roots]];
}

distinct(count, size) = my(roots = []); while (#roots < count, roots = Set(concat(roots, signed(size)))); roots;

\\ Uses twelve roots a ± t, where a runs through a sextuple of Mestre or of Nagao. For these, r is
\\ still a quartic.
twelve_points(size) =
{
  my(a = [[-17, -16, 10, 11, 14, 17], [148, 116, 104, 57, 25, 0]][between(1, 2)]);
  my(u = between(1, 20 * size), v = between(1, size));
  mestre(concat([v * x + u | x <- a], [v * x - u | x <- a]));
}

\\ Draws `tries` members, and returns the one with the most points modulo small primes.
best_of(tries, member) =
{
  my(best = [[0, 0], []], most = -oo);
  for (i = 1, tries,
    my(m = member(), E = ellinit(m[1]), score = 0.);
    if (#E == 0, next);
    forprime (p = 3, if (tries > 1, 200, 2), score += log(1 + (1 - ellap(E, p)) / p));
    if (score > most, [best, most] = [m, score]));
  best;
}

member(family) =
{
  my(tries = log_uniform(1, 300));
  if (family == "height", of_height(log_uniform(10^10, 10^18)),
      family == "general", general(log_uniform(10^6, 10^18)),
      family == "large", if (random(2), of_height, general)(log_uniform(10^18, 10^24)),
      family == "special", special(log_uniform(5, 300)),
      family == "three_points", my(size = log_uniform(4, 600)); best_of(tries, () -> three_points(size)),
      family == "eight_points", my(size = log_uniform(6, 100)); best_of(tries \ 10 + 1, () -> mestre(distinct(8, size))),
      family == "ten_points", my(size = log_uniform(7, 100)); best_of(tries \ 10 + 1, () -> mestre(distinct(10, size))),
      family == "twelve_points", my(size = log_uniform(1, 100)); best_of(tries \ 10 + 1, () -> twelve_points(size)),
      error("no such family"));
}

\\ Returns the rank of the points that a small search on the quartic finds, which is a lower bound on
\\ the rank of the curve.
rank_of_points(E, r, to_curve, roots) =
{
  my(xs = [x | x <- Set(concat(roots, [P[1] | P <- hyperellratpoints(r, 3000)])), subst(r, 'x, x)]);
  my(Xs = vecsort(Set([subst(to_curve, 'x, x) | x <- xs]), X -> denominator(X)), v, F = ellminimalmodel(E, &v));
  my(points = [ellchangepoint([X, ellordinate(E, X)[1]], v) | X <- Xs[1..min(#Xs, 30)]]);
  #[x | x <- qfjacobi(ellheightmatrix(F, points))[1], x > 1e-9];
}

\\ Returns the rank, or -1 if the two bounds from `ellrank` differ. `labels` leaves out such a curve,
\\ and also one that takes more than 5 s.
label(E, quartic) =
{
  if (#quartic, return(rank_of_points(E, quartic[1], quartic[2], quartic[3])));
  my(bounds = ellrank(E));
  if (bounds[1] == bounds[2], bounds[1], -1);
}

labels(family, seed, count) =
{
  print("curve,rank,family");
  for (i = 1, count,
    setrand(seed * 10^6 + i);
    my([coefficients, quartic] = member(family), E = ellinit(coefficients));
    if (#E == 0, next);
    my(rank = alarm(5, label(E, quartic)));
    if (type(rank) == "t_INT" && rank >= 0, print("\"", ellminimalmodel(E)[1..5], "\",", rank, ",", family)));
}
