\\ Writes descent.csv: the 2-Selmer rank, and the upper bound after the Cassels–Tate pairing.
\\ Run it in this folder with `gp -q -f descent.gp < /dev/null > descent.csv`.

default(debugmem, 0);
default(parisizemax, "1G");
setrand(18);

signed(size) = random(2 * size + 1) - size;

\\ Returns a number that is often divisible by a power of a prime, which gives all kinds of bad reduction.
rich(size) = signed(size) * [1, 2, 3, 4, 5, 6, 7, 11, 101][random(9) + 1]^random(4);

twist(a, d) = my(E = ellinit(a)); [-27 * d^2 * E.c4, -54 * d^3 * E.c6];

member(kind) =
{
  my(a = rich(40), b = rich(40), t = signed(60) / (1 + random(9)));
  if (kind == 0, [signed(20000), signed(1000000)],
      kind == 1, [a, b],
      kind == 2, [random(2), a, random(2), b, rich(40)],
      kind == 3, [0, a, 0, b, 0],
      kind == 4, [0, a + b, 0, a * b, 0],
      kind == 5, if (random(2), [0, a * b], [a * b, 0]),
      kind == 6, twist([1, signed(1), 1, signed(9), signed(9) + 20], randomprime(10^(2 + random(12)))),
      kind == 7, [1 - t, -t, -t, 0, 0],
      kind == 8, [1, -t, -t, 0, 0],
      \\ This curve's cubic field is cyclic.
      [0, a, 0, -a - 3, 1]);
}

{
  print("curve,selmer_rank,upper");
  for (i = 1, 700,
    my(E = ellinit(member(i % 10)));
    if (#E == 0, next);
    E = ellminimalmodel(E);
    my(bounds = ellrank(E), torsion = #[n | n <- elltors(E)[2], n % 2 == 0]);
    print("\"", strjoin(strsplit(Str(E[1..5]), " ")), "\",", bounds[2] + bounds[3] + torsion, ",", bounds[2]));
}
