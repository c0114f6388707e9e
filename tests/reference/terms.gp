\\ Writes terms.csv: ten random terms in SQL, and the sum of each for several curves.
\\ Run it in this folder with `gp -q -f terms.gp < /dev/null > terms.csv`.

setrand(19);

\\ An expression is a pair of its SQL and its GP. No operator here can make it infinite.
{
  leaves = [["p", "p"], ["ap", "a"], ["ap", "a"], ["ln(p)", "log(p)"], ["(p % 7)", "(p % 7)"],
    ["ln(bound)", "log(B)"], ["ln(conductor)", "log(N)"], ["kronecker(-3, p)", "kronecker(-3, p)"],
    ["(ap / sqrt(p))", "(a / sqrt(p))"]];
  operators = [["(%s + %s)", "(%s + %s)"], ["(%s - %s)", "(%s - %s)"], ["(%s * %s)", "(%s * %s)"],
    ["(%s / (1 + abs(%s)))", "(%s / (1 + abs(%s)))"], ["(%s * cos(%s))", "(%s * cos(%s))"],
    ["CASE WHEN is_bad THEN %s ELSE %s END", "if(N %% p == 0, %s, %s)"],
    ["CASE WHEN p * ap < conductor THEN %s ELSE %s END", "if(p * a < N, %s, %s)"]];
}

pick(list) = list[1 + random(#list)];

expression(depth) =
{
  if (depth == 0, return(pick(leaves)));
  my(operator = pick(operators), left = expression(depth - 1), right = expression(random(depth)));
  vector(2, i, strprintf(operator[i], left[i], right[i]));
}

total(curve, B, term) =
{
  my(E = ellminimalmodel(ellinit(curve)), N = ellglobalred(E)[1], sum = 0.);
  my(f = eval(Str("(p, a, N, B) -> ", term)));
  forprime(p = 2, B, sum += f(p, ellap(E, p), N, B));
  sum;
}

{
  print("term,a4,a6,bound,sum");
  for (i = 1, 10,
    my(term = expression(3), B = 200 + random(2000));
    foreach([[-16, 16], [0, 25], [-13, 0], [7, -11]], curve,
      printf("\"%s / p\",%d,%d,%d,%.12f\n", term[1], curve[1], curve[2], B,
        total(curve, B, Str(term[2], " / p")))));
}
