\\ Writes the reference values in this folder: gp -q -s 1G make.gp < /dev/null

setrand(1);
compact(v) = strjoin(strsplit(Str(v), " "));
start(file, header) = my(out = fileopen(file, "w")); filewrite(out, header); out;
row(out, a, cells) = filewrite(out, Str("\"", compact(a), "\",", strjoin(cells, ",")));
signed(n) = random([-n, n]);

\\ The same curve on an ugly model.
disguise(E) = ellchangecurve(E, [[1, 1/2, 1/6, 5, 1/35, 1/101][random(6) + 1], signed(9), signed(9), signed(9) / 2])[1..5];

\\ Random curves with high powers of small primes in their coefficients.
rich() =
{
  my(E = []);
  while (#E == 0,
    E = ellinit(vector(5, i, signed(40) * 2^random(i + 3) * 3^random(i + 2) * 5^(random(i + 2) * !random(4))));
    if (#E && !random(3), E = ellinit(elltwist(E, [-4, 8, -8, -3, 12, 5, -7][random(7) + 1]))));
  ellminimalmodel(E);
}

\\ A few curves for each kind of reduction at 2 and at 3, then each torsion group.
kind(E, p) = [p, min(valuation(E.c4, p), 9), min(valuation(E.c6, p), 13), min(valuation(E.disc, p), 20), ellrootno(E, p)];
local_row(out, E) = row(out, disguise(E), [Str("\"", compact(E[1..5]), "\""), ellglobalred(E)[1], ellrootno(E), elltors(E)[1]]);
{
  my(out = start("local.csv", "curve,minimal_model,conductor,root_number,torsion_order"), seen = Map(), count);
  for (i = 1, 200000,
    my(E = rich());
    foreach([2, 3], p,
      if (!mapisdefined(seen, kind(E, p), &count), count = 0);
      if (count < 4, mapput(seen, kind(E, p), count + 1); local_row(out, E))));
  foreach([11, 14, 15, 26, 27, 30, 54, 66, 90, 210], N,
    foreach(ellsearch(N), e, local_row(out, ellinit(e[2]))));
  fileclose(out);
}

sums(E, B) =
{
  my(N = E.disc, check = 0, s0 = 0., s5 = 0.);
  forprime(p = 2, B,
    my(a = ellap(E, p));
    check += p * a;
    if (N % p, s0 += a * log(p) / p; s5 += log((p + 1 - a) / p), s5 += log(1.5 * (p - 1) / p)));
  [B, check, strprintf("%.13f", s0 / log(B)), strprintf("%.13f", s5)];
}
{
  my(out = start("sums.csv", "curve,bound,sum_of_p_times_ap,s0,s5"));
  my(traces = start("traces.csv", "curve,p,ap"));
  my(curves = concat([[[0, 1], [-1, 0], [0, -432 * 49], [-35, 98]], vector(8, i, rich()[1..5]), vector(8, i, [signed(10^(5 * i)), signed(10^(8 * i))])]));
  foreach(curves, a,
    my(E = ellminimalmodel(ellinit(a)), model = disguise(E));
    foreach([2, 100, 997, 20000], B, row(out, model, sums(E, B)));
    foreach([2, 3, 5, 461, 65537, 2^31 - 1, nextprime(2^31), nextprime(2^45), precprime(2^62)], p, row(traces, model, [p, ellap(E, p)])));
  fileclose(out); fileclose(traces);
}

\\ L^(r)(1)/r! for the first curves of ranks 0 to 6, and for random curves of conductor up to 10^12.
default(realbitprecision, 56);
{
  my(out = start("leading.csv", "curve,rank,l_leading"));
  my(first = [[0, -1, 1, -10, -20], [0, 0, 1, -1, 0], [0, 1, 1, -2, 0], [0, 0, 1, -7, 6], [1, -1, 0, -79, 289], [0, 0, 1, -79, 342], [1, 1, 0, -2582, 48720]]);
  foreach(concat(first, vector(30, i, [signed(2 * i^2), 1 + random(i^3)])), a,
    my([r, value] = ellanalyticrank(ellinit(a)));
    row(out, a, [r, strprintf("%.13f", value / r!)]));
  fileclose(out);
}

\\ Some conductors of J. E. Cremona's tables, from elldata, laid out as an allcurves file.
{
  my(out = fileopen("allcurves.00000-09999", "w"));
  foreach(concat([11..100], [389, 990, 1728, 5077]), N,
    foreach(ellsearch(N), e,
      my([conductor, class, number] = ellconvertname(e[1]));
      my(code = Strchr(apply(d -> 97 + d, if (class, digits(class, 26), [0]))));
      filewrite(out, strjoin([conductor, code, number, compact(e[2]), #e[3], elltors(ellinit(e[2]))[1]], " "))));
  fileclose(out);
}

\\ The other invariants of BSD, and the points of small height, for the curves of a CSV file.
invariants(from, to) =
{
  my(out = start(to, "curve,torsion_order,tamagawa_product,real_period,points,sum_of_x,independent"));
  foreach(readstr(from)[^1], line,
    my(a = eval(strsplit(line, "\"")[2]), E = ellminimalmodel(ellinit(a)), points = ellratpoints(E, 3000));
    my(free = [P | P <- points, !ellorder(E, P) && 2 * P[2] + E.a1 * P[1] + E.a3 > 0]);
    my(rank = if (#free, #[x | x <- qfjacobi(ellheightmatrix(E, free[1..min(#free, 40)]))[1], x > 1e-9]));
    my(period = strprintf("%.14e", E.omega[1] * (1 + (E.disc > 0))));
    row(out, a, [elltors(E)[1], ellglobalred(E)[3], compact(period), #points, vecsum([P[1] | P <- points]), rank]));
  fileclose(out);
}
default(realbitprecision, 128);
invariants("local.csv", "invariants.csv");

\\ The series of l_sums, term by term. G_r is the sum of the residues of Γ(s)·x^−s/s^r.
{
  default(realbitprecision, 256);
  my(out = start("l_sums.csv", "curve,bound,r0,r1,r2,r3,r4,r5"), poles = gamma(1 + 's + O('s^7)));
  my(G(x) = my(near = poles * exp(-'s * log(x) + O('s^7)), far = vector(6), term = 1.);
    for (k = 1, oo, term *= -x / k; far += vector(6, r, term / (-k)^(r - 1)); if (abs(term) < 1e-25, break));
    far + vector(6, r, polcoef(near, r - 1)));
  foreach([[[0, 0, 1, -1, 0], 1000], [[0, 0, 1, -7, 6], 30], [[1, -1, 0, -79, 289], 100000], [[163, 1053], 29],
      [[-9152, 26546959], 7], [[10^8 + 1, 10^13 + 7], 5], [[-10^11 - 3, 10^17 + 1], 3]], case,
    my([a, B] = case, E = ellminimalmodel(ellinit(a)), A = sqrt(ellglobalred(E)[1]) / (2 * Pi), terms = [[1, 1]]);
    forprime (p = 2, min(B, 40 * A),
      terms = concat([[[t[1] * p^k, t[2] * ellak(E, p^k)] | k <- [0..logint(floor(40 * A) \ t[1], p)]] | t <- terms]));
    row(out, a, concat(B, [strprintf("%.12f", x) | x <- 2 * vecsum([t[2] / t[1] * G(t[1] / A) | t <- terms])])));
  fileclose(out);
}

\\ The sum of sinc²(Δγ) over the zeros up to height 200, from the zeros themselves.
{
  default(realbitprecision, 64);
  my(out = start("zeros.csv", "curve,delta,zero_sum"));
  foreach([[0, -1, 1, -10, -20], [0, 1, 1, -2, 0], [0, 0, 0, -25, 0]], a,
    my(zeros = lfunzeros(ellinit(a), [1/100, 200]), rank = ellanalyticrank(ellinit(a))[1]);
    foreach([3/10, 1], delta,
      row(out, a, [strprintf("%.1f", delta), strprintf("%.6f", rank + 2 * vecsum([sinc(Pi * delta * t)^2 | t <- zeros]))])));
  fileclose(out);
}

\\ The costly functions of a few curves, for the comparison with DuckDB.
{
  my(out = start("differential.csv", "curve,conductor,discriminant,root_number,torsion_order,analytic_rank,a7,a11,s0"));
  foreach([[0, -1, 1, 0, 0], [0, -1, 1, -10, -20], [0, 0, 1, -1, 0], [0, 1, 1, -2, 0], [1, 0, 1, -2731, -55146],
      [0, 0, 0, -1, 0], [1, 0, 0, -1070, 7812], [0, 0, 0, -34^2, 0],
      [0, 0, 0, -1254^2, 0]], a,
    my(E = ellminimalmodel(ellinit(a)));
    row(out, a, [ellglobalred(E)[1], E.disc, ellrootno(E), elltors(E)[1], ellanalyticrank(E)[1], ellap(E, 7), ellap(E, 11),
      round(64 * eval(sums(E, 100)[3]))]));
  fileclose(out);
}

\\ Large quadratic twists of the curves whose Ω·∏c_p/|T|² is least for their conductor.
{
  setrand(14);
  my(out = start("twists.csv", "curve,rank"), bases = List(), count = 0);
  forell(e, 11, 1000,
    my(E = ellinit(e[2]), N = ellglobalred(E)[1]);
    listput(bases, [ellbsd(E) * N^(1/4), e[2], N]));
  bases = vecsort(Vec(bases), 1)[1..30];
  while (count < 30,
    my([a, N] = bases[count + 1][2..3], d = (-1)^count * (sqrtint(10^11 \ N) + random(1000)));
    while (!isfundamental(d), d++);
    my(E = ellminimalmodel(ellinit(elltwist(ellinit(a), d))));
    row(out, E[1..5], [ellanalyticrank(E, ellbsd(E) / 10^4)[1]]);
    count++);
  fileclose(out);
}

\\ Random curves of height up to 10^17 whose rank 2-descent settles, to test the built-in model on.
{
  setrand(17);
  my(out = start("ranks_height_1e17.csv", "curve,conductor,root_number,rank"), count = 0);
  while (count < 3000,
    my(a = [signed(sqrtnint(10^17 \ 4, 3)), signed(sqrtint(10^17 \ 27))], E = ellinit(a), bounds = ellrank(E, 1));
    if (bounds[1] == bounds[2], row(out, a, [ellglobalred(E)[1], ellrootno(E), bounds[1]]); count++));
  fileclose(out);
}

\\ Curves of large rank and small conductor, found by Elkies and Watkins and by Mestre.
{
  my(out = start("high_ranks.csv", "curve,conductor,rank"));
  foreach([[1, -1, 0, -79, 289], [0, 0, 1, -79, 342], [1, 1, 0, -2582, 48720], [0, 0, 0, -10012, 346900],
      [1, -1, 0, -106384, 13075804], [1, -1, 0, -135004, 97151644], [0, 0, 1, -16312387, 25970162646],
      [0, 0, 1, -16359067, 26274178986], [0, 0, 1, -6349808647, 193146346911036]], a,
    my(E = ellinit(a), bounds = ellrank(E, 0, ellratpoints(E, [10^6, 1])));
    if (bounds[1] != bounds[2], error("the rank of ", a, " is not settled"));
    row(out, a, [ellglobalred(E)[1], bounds[1]]));
  fileclose(out);
}

\\ Confusion matrices, with Matthews's coefficient as the correlation of their indicator vectors.
{
  setrand(15);
  my(out = fileopen("confusion.csv", "w"));
  filewrite(out, "model,actual,predicted,count,mcc");
  for (size = 2, 6,
    my(C = matrix(size, size, i, j, random(if (i == j, 900, 100))), total = vecsum(concat(Vec(C))));
    my(actual = vector(size, i, vecsum(C[i,]) / total), predicted = vector(size, j, vecsum(C[,j]) / total));
    my(covariance = trace(C) / total - actual * predicted~);
    my(mcc = covariance / sqrt((1 - norml2(actual)) * (1 - norml2(predicted))));
    for (i = 1, size, for (j = 1, size,
      filewrite(out, strjoin([size, i - 1, j - 1, C[i, j], strprintf("%.12f", mcc)], ",")))));
  fileclose(out);
}

\\ The LMFDB's labels from their definition. Classes are sorted by their traces, and curves by their coefficients.
class_code(n) = Str(if (n < 26, "", class_code(n \ 26)), strchr(97 + n % 26));
{
  my(out = start("labels.csv", "cremona_label,label"));
  foreach([11, 210, 960, 990, 499968, 499995], N,
    my(curves = ellsearch(N), traces(e) = my(E = ellinit(e[2])); [ellap(E, p) | p <- primes(100)]);
    my(keys = [traces(e) | e <- curves], classes = vecsort(keys, lex, 8));
    for (i = 1, #classes,
      my(members = vecsort([curves[k] | k <- [1..#curves], keys[k] == classes[i]], (e, f) -> lex(e[2], f[2])));
      for (j = 1, #members, filewrite(out, Str(members[j][1], ",", N, ".", class_code(i - 1), j)))));
  fileclose(out);
}

\\ The functions on points, twists and isogenies. The classes have every degree of isogeny and every
\\ kind of complex multiplication.
setrand(2);
read("page.gp");
{
  my(labels = ["11a1", "14a1", "15a1", "26b1", "27a1", "32a1", "36a1", "49a1", "50a1", "54b1", "64a1", "121a1", "121b1", "147b1", "162b1",
    "210e1", "256a1", "361a1", "1225h1", "1849a1", "3990v1", "4489a1", "14450p1", "26569a1"]);
  my(named = [ellinit(label) | label <- labels], curves = [disguise(E) | E <- concat(named, vector(150, i, rich()))]);
  curves = concat(curves, [disguise(twisted(E, -7 * 10^(random(2)) * nextprime(random(10^6)))) | E <- named]);
  curves = concat(curves, concat([[[0, k], [k, 0]] | k <- [-432, -27, -16, -4, -2, 1, 4, 8, 16, 25]]));
  write_page("page.csv", curves);
  write_points("points.csv", curves, 200);
}
