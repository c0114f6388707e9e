\\ Defines the writers of page.csv and points.csv, which hold PARI's values for the functions on
\\ points, twists and isogenies. make.gp and the tests call them.

default(realprecision, 60);
compact(v) = strjoin(strsplit(Str(v), " "));
quoted(v) = Str("\"", if (type(v) == "t_STR", v, type(v) == "t_REAL", strprintf("%.20g", v), compact(v)), "\"");
cells(out, values) = filewrite(out, strjoin(apply(quoted, values), ","));
either_sign(n) = random([-n, n]);
joined(values) = strjoin(apply(compact, values), ";");
change() = [[1, 1, 1/2, 1/6, 5, 1/35, 1/101, 1/(10^20 + 39)][random(8) + 1], either_sign(9), either_sign(9), either_sign(9) / 2];

kodaira(k) = if (k > 4, Str("I", k - 4), k < -4, Str("I", -k - 4, "*"), k == -1, "I0*", Str(["II", "III", "IV"][abs(k) - 1], if (k < 0, "*", "")));
local_text(E, p) =
{
  my([f, k, v, c] = elllocalred(E, p));
  strjoin([p, kodaira(k), f, c, ["nonsplit multiplicative", "additive", "split multiplicative"][ellap(E, p) + 2], ellrootno(E, p)], " ");
}
cm_of(j) = foreach([-3, -4, -7, -8, -11, -12, -16, -19, -27, -28, -43, -67, -163], D, if (subst(polclass(D), x, j) == 0, return(D))); 0;
minimal(a) = ellminimalmodel(ellinit(a));
twisted(E, d) = minimal([-27 * E.c4 * d^2, -54 * E.c6 * d^3]);

torsion_of(E) =
{
  my([n, orders, generators] = elltors(E), points = [[0]]);
  for (i = 1, #orders, points = concat(vector(orders[i], k, [elladd(E, P, ellmul(E, generators[i], k)) | P <- points])));
  concat([[0]], vecsort([P | P <- points, #P == 2]));
}

\\ Writes a row for each of the models in `curves`.
write_page(file, curves) =
{
  my(out = fileopen(file, "w"));
  filewrite(out, "curve,ainvs,c4,c6,bad_primes,local_data,torsion_structure,torsion_points,cm,faltings,anlist,d,twist,least_conductor,least_twist,class");
  foreach(curves, a,
    my(given = ellinit(a), E = ellminimalmodel(given), primes = factor(abs(E.disc))[, 1]~, d = 0);
    while (!d, d = either_sign(500) / (1 + random(3)));
    my(least = twisted(E, ellminimaltwist(E, 1)));
    cells(out, [a, joined(given[1..5]), given.c4, given.c6, joined(primes), strjoin([local_text(E, p) | p <- primes], ";"),
      joined(Vecrev(elltors(E)[2])), torsion_of(given), cm_of(E.j), -log(E.area) / 2, joined(ellan(E, 50)),
      d, twisted(E, d)[1..5], ellglobalred(least)[1], least[1..5], joined(vecsort([minimal(e)[1..5] | e <- ellisomat(E, , 1)[1]]))]));
  fileclose(out);
}

\\ Writes a row for the points P and Q of E, after moving all three to a random model.
write_pair(out, E, P, Q) =
{
  my(v = change(), F = ellchangecurve(E, v), [p, q] = ellchangepoint([P, Q], v), n = either_sign(3));
  my(w, M = ellminimalmodel(E, &w), [m1, m2] = ellchangepoint([P, Q], w), gram = ellheightmatrix(M, [m1, m2]));
  my(rank = if (matdet(gram) > 1e-30, 2, normlp(gram) > 1e-30), height = if (gram[1, 1] > 1e-30, gram[1, 1], 0));
  cells(out, [F[1..5], p, q, elladd(F, p, q), n, ellmul(F, p, n), M[1..5], m1, height, if (rank == 2, matdet(gram), 0), rank]);
}

\\ Returns a random number with high powers of small primes, so that points meet singular points.
smooth(weight) = either_sign(12) * prod(i = 1, 4, prime(i)^(random(weight + 2) * !random(2)));

\\ Writes a row for the small points of each of `curves`, and one for each of `count` random curves.
write_points(file, curves, count) =
{
  my(out = fileopen(file, "w"));
  filewrite(out, "curve,p,q,sum,n,multiple,minimal,moved,height,regulator,rank");
  foreach(curves, a,
    my(E = minimal(a), points = ellratpoints(E, 2000));
    if (#points, write_pair(out, E, points[random(#points) + 1], points[random(#points) + 1])));
  for (i = 1, count,
    \\ The last factor brings two roots of the cubic very close together, or makes all of them large.
    my([a1, a2, a3] = vector(3, k, smooth(k)), [x1, y1, x2, y2] = [smooth(2), smooth(3), smooth(2), smooth(3)]);
    if (!random(4), a2 = either_sign(10^random(20)));
    if (x1 == x2, next);
    my(rest(x, y) = y^2 + a1 * x * y + a3 * y - x^3 - a2 * x^2, a4 = (rest(x1, y1) - rest(x2, y2)) / (x1 - x2));
    my(E = ellinit([a1, a2, a3, a4, rest(x1, y1) - a4 * x1]), P = [x1, y1], Q = [x2, y2]);
    if (#E == 0, next);
    if (!random(3), [P, Q] = [elladd(E, ellmul(E, P, either_sign(3)), Q), ellmul(E, Q, either_sign(4))]);
    if (#P == 2 && #Q == 2, write_pair(out, E, P, Q)));
  fileclose(out);
}
