\\ Writes murmuration.csv: the density in the first 20 of 2,000 bins, for the curves of height up to 2^16.
\\ Run it in this folder with `gp -q -f murmuration.gp < /dev/null > murmuration.csv`.

{
  my(R = 2000, bins = 20, totals = vector(bins), curves = 0);
  forvec(a = [[-25, 25], [-49, 49]],
    if (4 * a[1]^3 + 27 * a[2]^2 == 0 || (a[1] % 16 == 0 && a[2] % 64 == 0), next);
    my(E = ellminimalmodel(ellinit(a)), N = ellglobalred(E)[1], w = ellrootno(E));
    curves++;
    forprime(p = 2, (N * bins - 1) \ R,
      my(j = p * R \ N);
      totals[j + 1] += R * log((j + 1/2) / R * N) / N * w * ellap(E, p)));
  print("x,density");
  for (j = 1, bins, printf("%.5f,%.10f\n", (j - 1/2) / R, totals[j] / curves));
}
