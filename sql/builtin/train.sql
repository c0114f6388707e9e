-- Labels from PARI, and from our analytic rank just past the conductors that the model's L-series settles.
CREATE OR REPLACE TABLE labelled AS
SELECT curve, rank, family FROM labels
UNION ALL
SELECT curve, analytic_rank(curve), 'analytic' FROM height_curves(1e9)
WHERE conductor BETWEEN 2.5e9 AND 1e10 AND (a4 * 7919 + a6) % 499 = 0;

CREATE OR REPLACE TABLE evidence AS
SELECT curve, family, split, f,
    -- A rank from Mestre's families is a lower bound, which a root number may raise.
    CASE WHEN f[23] = 2 * (rank % 2) - 1 THEN rank + 1 ELSE rank END AS rank
FROM (SELECT *, split_key(curve) AS split, rank_features(curve) AS f FROM labelled)
WHERE split NOT IN (SELECT split_key(curve) FROM tests);

-- f[24] is log N where there is an L-series, and f[35] is not 0 where that settles the rank.
SELECT * FROM train('factored', (SELECT * FROM evidence WHERE f[24] > 0 AND f[35] = 0), features => ['f[1:34]'],
    hidden => [64, 64], epochs => 30, batch_size => 512, learning_rate => 0.01, weight_decay => 0.3, validation => 0);

-- Only large curves resist factoring.
SELECT * FROM train('unfactored', (SELECT * FROM evidence WHERE f[1] > 45), features => ['f[1:22]'],
    hidden => [64, 64], epochs => 30, batch_size => 256, learning_rate => 0.01, weight_decay => 0.3, validation => 0);

VACUUM;
